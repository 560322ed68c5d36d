import pytest
from books import table_book
from windows import udf_server

from xlpim.excel.template import build_workbook
from xlpim.excel.template_inputs import input_grids


@pytest.fixture(scope="module")
def server():
    with udf_server() as running:
        yield running


@pytest.fixture(scope="session")
def template_bytes():
    """The template, filled with two small cohorts and no results."""
    return build_workbook(input_grids(table_book()))


@pytest.fixture
def template(template_bytes, tmp_path):
    path = tmp_path / "book.xlsm"
    path.write_bytes(template_bytes)
    return path

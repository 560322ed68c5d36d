import pytest
from books import table_book
from windows import as_com, udf_server

from xlpim.excel.build.input_sheets import input_grids
from xlpim.excel.build.template import build_workbook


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


@pytest.fixture
def call(server):
    """Call as xlpim's own VBA does."""

    def through_bridge(name, *values, origins=""):
        arguments = (1, f"PIM_{name}", origins, *as_com(values))
        return server.call("xlpim.excel.bridge", "evaluate", arguments)

    return through_bridge

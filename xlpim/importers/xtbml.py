"""Tables in XTbML, the format of the Society of Actuaries' collection, as a LifeTables sheet."""

import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError
from xml.parsers.expat import ExpatError

from xlpim.files.cells import Sheet
from xlpim.files.formats.grid import UnreadableError
from xlpim.files.formats.package import elements
from xlpim.files.reading import reading
from xlpim.inputs.arguments import Excerpt
from xlpim.inputs.kinds import AGE
from xlpim.problems import Place

TABLE = "table"

_MORTALITY = re.compile(r"mortality|cso|life table|group life", re.IGNORECASE)
_OTHER_FILE = "Give a file with one table by age, or a select table with its ultimate table."
_LONGEST_SELECTION = 99


@dataclass(frozen=True)
class _XmlTable:
    """One table of a file. `values` is keyed by age, or by entry age and policy year if select."""

    axes: tuple[str, ...]
    values: dict[tuple[int, ...], str | None]


def is_xml(path: Path) -> bool:
    with reading(path), path.open("rb") as file:
        return file.read(200).lstrip(b"\xef\xbb\xbf\xfe\xff\0 \t\r\n").startswith(b"<")


def read_xtbml(path: Path) -> tuple[str, Sheet]:
    """The table's own name, and its q by attained age under headers that start with TABLE."""
    with reading(path):
        name, tables = _parse(path)
        shapes = sorted(table.axes for table in tables)
        if shapes not in ([("age",)], [("age",), ("age", "duration")]):
            contents = "; ".join(f"one by {' and '.join(axes)}" for axes in shapes)
            raise UnreadableError(f"It holds {contents or 'no XTbML table'}.", _OTHER_FILE)
    ultimate, *select = sorted(tables, key=lambda table: table.axes)
    columns: dict[int, dict[int, str | None]] = {}
    for table in select:
        for (entry_age, year), value in sorted(table.values.items()):
            columns.setdefault(year, {})[entry_age + year - 1] = value
    columns = dict(sorted(columns.items())) | {0: {age: q for (age,), q in ultimate.values.items()}}
    ages = sorted({age for column in columns.values() for age, q in column.items() if q})
    ultimate_label = " (ultimate)" if select else ""
    labels = [f" (policy year {year})" if year else ultimate_label for year in columns]
    rows = [[age, *(column.get(age) for column in columns.values())] for age in ages]

    def locate(row: int, column: int) -> Place:
        return Place(path.name, f"age {ages[row - 1]}{['', *labels][column]}" if row else "")

    header = ["age", *(TABLE + label for label in labels)]
    return name, Excerpt(path.name, [header, *rows], decimal_mark="point", locate=locate)


def _parse(path: Path) -> tuple[str, list[_XmlTable]]:
    name, tables = "", list[_XmlTable]()
    try:
        with path.open("rb") as file:
            for element in elements(file, ("ContentClassification", "Table")):
                if element.tag.endswith("Table"):
                    tables.append(_table(element))
                    if len(tables) > 2:
                        break
                    continue
                name, content = _text(element, "TableName"), _text(element, "ContentType")
                if content and not _MORTALITY.search(content):
                    raise UnreadableError(f"It holds '{content}', not mortality.", _OTHER_FILE)
    except (ParseError, ExpatError, LookupError, ValueError) as error:
        raise UnreadableError(f"It is not valid XTbML: {error}.", "Download it again.") from error
    return name, tables


def _table(element: Element) -> _XmlTable:
    definitions = element.findall("{*}MetaData/{*}AxisDef")
    axes = tuple((_text(axis, "AxisName") or axis.get("id", "")).casefold() for axis in definitions)
    if float(scale := _text(element, "MetaData/{*}ScalingFactor") or 0):
        remedy = "Paste its rates into LifeTables, with their unit in the header."
        raise UnreadableError(f"Its values have a scaling factor of {scale}.", remedy)
    values: dict[tuple[int, ...], str | None] = {}
    for outer in element.findall("{*}Values/{*}Axis"):
        for value in outer.findall(".//{*}Y"):
            key: tuple[int, ...] = (int(value.attrib["t"]),)
            if len(axes) > 1:
                # Durations count from 0 in some tables and from 1 in others.
                first = int(_text(definitions[1], "MinScaleValue") or 1)
                key = int(outer.attrib["t"]), key[0] + (first == 0)
            if axes in (("age",), ("age", "duration")) and (
                key in values
                or not AGE.allows(key[0])
                or not all(0 < year <= _LONGEST_SELECTION for year in key[1:])
            ):
                raise ValueError(f"age {key[0]} is repeated or out of range")
            values[key] = (value.text or "").strip() or None
    return _XmlTable(axes, values)


def _text(element: Element, path: str) -> str:
    return element.findtext(f"{{*}}{path}", "").strip()

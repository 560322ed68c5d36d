"""The zip archive around an .xlsx, .xlsb or .ods workbook."""

import posixpath
from collections.abc import Iterator
from typing import IO
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from xlpim.files.formats.grid import UnreadableError, check_size
from xlpim.files.formats.safe_xml import elements

# Real sheets pack by 5 to 50 times. A small part cannot do harm, however it packs.
_MOST_PACKING, _SMALL_PART = 400, 50_000_000


class Package:
    def __init__(self, archive: ZipFile) -> None:
        self._archive, self._unpacked = archive, 0
        self._parts = {_key(part.filename): part for part in archive.infolist()}

    def __contains__(self, name: str) -> bool:
        return _key(name) in self._parts

    def open(self, name: str) -> IO[bytes]:
        """Only the parts that are opened count towards the limit. None outgrows its stated size."""
        part = self._parts[_key(name)]
        self._unpacked += part.file_size
        check_size(self._unpacked)
        if part.file_size > max(_SMALL_PART, _MOST_PACKING * part.compress_size):
            message = f"It unpacks to over {_MOST_PACKING} times its size, which is the limit."
            raise UnreadableError(message, "Save the data again as a new file.")
        return self._archive.open(part)

    def elements(self, name: str, *tags: str) -> Iterator[Element]:
        with self.open(name) as stream:
            yield from elements(stream, tags)

    def relations(self, name: str = "") -> dict[str, tuple[str, str]]:
        """By its identifier, the type and name of each part that this one refers to."""
        found = {}
        if relations_part(name) in self:
            for link in self.elements(relations_part(name), "Relationship"):
                target = posixpath.join("/", posixpath.dirname(name), link.attrib["Target"])
                kind = link.attrib["Type"].rpartition("/")[2]
                found[link.attrib["Id"]] = kind, posixpath.normpath(target).lstrip("/")
        return found

    def related(self, name: str, kind: str) -> list[str]:
        return [target for found, target in self.relations(name).values() if found == kind]


def relations_part(name: str) -> str:
    folder, file = posixpath.split(name)
    return posixpath.join(folder, "_rels", f"{file}.rels")


def _key(name: str) -> str:
    return name.replace("\\", "/").lstrip("/").casefold()

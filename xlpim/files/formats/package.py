"""The zip package of a workbook and the XML in it, read within the limits on their size."""

import posixpath
from collections.abc import Collection, Iterator
from functools import cache
from typing import IO, Any
from xml.etree.ElementTree import Element, XMLPullParser
from xml.parsers import expat
from zipfile import ZipFile

from xlpim.files.formats.grid import UnreadableError, check_size

_CHUNK = 1 << 16
# No row, text or style comes near this many bytes.
_LARGEST_ELEMENT = 20_000_000

# The limit on compression: real sheets shrink 5 to 50 times. A small part is harmless at any ratio.
_MOST_PACKING, _SMALL_PART = 400, 50_000_000


@cache
def local(tag: str) -> str:
    """A name without its namespace, which differs between kinds of Office file."""
    return tag.rpartition("}")[2]


def attributes(element: Element) -> dict[str, str]:
    return {local(name): value for name, value in element.attrib.items()}


def elements(stream: IO[bytes], names: Collection[str]) -> Iterator[Element]:
    """Yield each complete element with one of these names. It is cleared when the next is read."""
    parser: Any = XMLPullParser(["end"])
    prolog, pending = _Prolog(), 0
    while chunk := stream.read(_CHUNK):
        prolog.check(chunk)
        parser.feed(chunk)
        pending += len(chunk)
        for _, element in parser.read_events():
            if local(element.tag) in names:
                pending = 0
                yield element
                element.clear()
        if pending > _LARGEST_ELEMENT:
            message = f"It has an XML element of over {_LARGEST_ELEMENT:,} bytes, the limit."
            raise UnreadableError(message, "Save the data again as a new file.")
    parser.close()


class _Prolog:
    """Refuses a DOCTYPE, which alone can declare entities. It comes before the first element."""

    def __init__(self) -> None:
        self._parser, self._over = expat.ParserCreate(), False
        self._parser.StartDoctypeDeclHandler = self._refuse
        self._parser.StartElementHandler = self._end

    def check(self, chunk: bytes) -> None:
        if not self._over:
            self._parser.Parse(chunk, False)

    def _end(self, *_: object) -> None:
        self._over = True

    def _refuse(self, *_: object) -> None:
        raise UnreadableError(
            "Its XML declares a document type, whose entities could expand without limit.",
            "Remove the <!DOCTYPE ...> declaration, or save the data again as a new file.",
        )


class Package:
    def __init__(self, archive: ZipFile) -> None:
        self._archive, self._unpacked = archive, 0
        self._parts = {_key(part.filename): part for part in archive.infolist()}

    def __contains__(self, name: str) -> bool:
        return _key(name) in self._parts

    def open(self, name: str) -> IO[bytes]:
        """Open a part, and count its stated size, which it cannot exceed, towards the limit."""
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
        """The type and name of each part that this part refers to, by relationship id."""
        relations = {}
        if relations_part(name) in self:
            for link in self.elements(relations_part(name), "Relationship"):
                target = posixpath.join("/", posixpath.dirname(name), link.attrib["Target"])
                kind = link.attrib["Type"].rpartition("/")[2]
                relations[link.attrib["Id"]] = kind, posixpath.normpath(target).lstrip("/")
        return relations

    def related(self, name: str, kind: str) -> list[str]:
        return [target for role, target in self.relations(name).values() if role == kind]


def relations_part(name: str) -> str:
    folder, file = posixpath.split(name)
    return posixpath.join(folder, "_rels", f"{file}.rels")


def _key(name: str) -> str:
    return name.replace("\\", "/").lstrip("/").casefold()

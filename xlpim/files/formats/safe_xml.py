"""XML read in pieces, with no entities and in bounded memory."""

from collections.abc import Collection, Iterator
from functools import cache
from typing import IO, Any
from xml.etree.ElementTree import Element, XMLPullParser
from xml.parsers import expat

from xlpim.files.formats.grid import UnreadableError

_CHUNK = 1 << 16
# No row, text or style comes near this many bytes.
_LARGEST_ELEMENT = 20_000_000


@cache
def local(tag: str) -> str:
    """A name without its namespace, which differs between kinds of Office file."""
    return tag.rpartition("}")[2]


def attributes(element: Element) -> dict[str, str]:
    return {local(name): value for name, value in element.attrib.items()}


def elements(stream: IO[bytes], names: Collection[str]) -> Iterator[Element]:
    """Each element with one of these names, whole. It is emptied when the next is asked for."""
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
    """Entities can be declared only in a document type, which comes before the first element."""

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

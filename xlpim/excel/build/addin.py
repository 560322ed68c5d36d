"""The .xlam add-in, and bringing an existing workbook's VBA up to date."""

import io
import tempfile
import zipfile
from pathlib import Path

from pyopenvba import ExcelFile
from pyopenvba.exceptions import PyOpenVBAError

from xlpim.excel.build import vba
from xlpim.files.writing import backup_path, write_atomically
from xlpim.problems import file_error

_RIBBON_PART = "customUI/customUI.xml"
_RIBBON_RELATION = (
    f'<Relationship Id="xlpimRibbon" Target="{_RIBBON_PART}" '
    'Type="http://schemas.microsoft.com/office/2007/relationships/ui/extensibility"/>'
)
# These replace the blank add-in's document properties, which name its author.
_PROPERTIES = (
    '<?xml version="1.0" encoding="UTF-8" standalone="yes"?><cp:coreProperties '
    'xmlns:cp="http://schemas.openxmlformats.org/package/2006/metadata/core-properties" '
    'xmlns:dc="http://purl.org/dc/elements/1.1/"><dc:title>xlpim</dc:title></cp:coreProperties>'
)


def build_add_in() -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "xlpim.xlam")
        with ExcelFile.create_new(path) as file:
            file.vba_project().delete_module("Module1")
            vba.put_modules(file.vba_project(), vba.modules(add_in=True))
            file.save()
        with zipfile.ZipFile(path) as package:
            parts = {name: package.read(name) for name in package.namelist()}

    end = b"</Relationships>"
    parts["_rels/.rels"] = parts["_rels/.rels"].replace(end, _RIBBON_RELATION.encode() + end)
    parts[_RIBBON_PART] = (vba.SOURCES / "ribbon.xml").read_bytes()
    parts["docProps/core.xml"] = _PROPERTIES.encode()
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as package:
        for name, content in parts.items():
            package.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


def is_current(path: Path) -> bool:
    """Whether a workbook or add-in has this release's VBA. Raises InputError if it has none."""
    return _matches(_installed_modules(path), _wanted_modules(path))


def refresh(path: Path) -> Path | None:
    """Replace xlpim's modules and nothing else. Returns the backup, or None if all was current."""
    installed, wanted = _installed_modules(path), _wanted_modules(path)
    if _matches(installed, wanted):
        return None
    if path.with_name(f"~${path.name}").exists():
        raise file_error(path, "It is open in Excel.", "Close it, and try again.")
    if "dictionary" in installed:  # it may be the user's own by now
        del wanted["Dictionary.cls"]
    original = path.read_bytes()
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        copy.write_bytes(original)
        try:
            with ExcelFile(copy) as file:
                vba.put_modules(file.vba_project(), wanted)
                file.save()
        except PyOpenVBAError as error:
            remedy = "Remove its VBA password or signature, and try again."
            raise file_error(path, f"Its macros cannot be replaced: {error}", remedy) from error
        backup = backup_path(path)
        write_atomically({backup: original, path: copy.read_bytes()})
    return backup


def _installed_modules(path: Path) -> dict[str, str]:
    remedy = "Give a workbook that 'xlpim new' built. Others get the formulas from the add-in."
    try:
        with ExcelFile(path) as file:
            installed = {name.casefold(): source for name, source in file.vba_modules().items()}
    except (PyOpenVBAError, OSError, ValueError, zipfile.BadZipFile) as error:
        raise file_error(path, "It cannot be read as a macro workbook.", remedy) from error
    if "xlpim_transport" not in installed:
        raise file_error(path, "It has no xlpim macros.", remedy)
    return installed


def _wanted_modules(path: Path) -> dict[str, str]:
    return vba.modules(add_in=path.suffix.lower() == ".xlam")


def _matches(installed: dict[str, str], wanted: dict[str, str]) -> bool:
    return all(
        _code(installed.get(name.split(".")[0].casefold(), "")) == _code(source)
        for name, source in wanted.items()
        if name.endswith(".bas")
    )


def _code(source: str) -> list[str]:
    """The source less what the VBA editor changes by itself: case, spacing and attributes."""
    lines = ("".join(line.casefold().split()) for line in source.splitlines())
    return [line for line in lines if line and not line.startswith("attribute")]

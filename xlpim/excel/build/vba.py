"""The VBA of workbooks and the add-in: xlpim's sources, generated wrappers, and xlwings'."""

import importlib.util
import re
import tempfile
import zipfile
from importlib.metadata import version
from pathlib import Path

from pyopenvba import ExcelFile
from pyopenvba.vba import VBAModuleKind, VBAProject

from xlpim.excel.functions import FUNCTIONS
from xlpim.excel.registry import Function
from xlpim.files.reading import data_folder

SOURCES = data_folder("workbook")
XLWINGS_VERSION = version("xlwings")
PROJECT_PART = "xl/vbaProject.bin"

_GENERATED = "' Generated from the declarations in xlpim/excel/functions.py."
_HELP_MODULE = """\
Attribute VB_Name = "xlpim_help"
{generated}
Option Explicit
Option Private Module

Public Sub PimRegisterHelp()
{descriptions}
End Sub

Private Sub Describe(macroName As String, summary As String, details As Variant)
    On Error Resume Next
    Application.MacroOptions Macro:=PimMacroIn(ThisWorkbook, macroName), _
        Description:=summary, Category:="xlpim", ArgumentDescriptions:=details
End Sub"""


def xlwings_folder() -> Path:
    """Where xlwings is installed, found without importing it, which is slow."""
    spec = importlib.util.find_spec("xlwings")
    assert spec is not None
    assert spec.origin is not None
    return Path(spec.origin).parent


def modules(add_in: bool = False) -> dict[str, str]:
    """Each module's source, by the name of its file."""
    sources = {path.name: path.read_text("ascii") for path in sorted(SOURCES.glob("*.bas"))}
    sources["xlpim_functions.bas"] = _wrappers()
    descriptions = "\n".join(map(_description, FUNCTIONS.values()))
    sources["xlpim_help.bas"] = _HELP_MODULE.format(generated=_GENERATED, descriptions=descriptions)
    sources["xlpim_xlwings.bas"] = _xlwings_module(add_in)
    # xlwings needs it on a Mac, which has no Scripting.Dictionary.
    sources["Dictionary.cls"] = (xlwings_folder() / "addin/Dictionary.cls").read_text("ascii")
    return {name: "\r\n".join(source.splitlines()) + "\r\n" for name, source in sources.items()}


def put_modules(project: VBAProject, sources: dict[str, str]) -> None:
    """Add the modules, in place of any of the same name."""
    present = {name.casefold() for name in project.module_names()}
    for file, source in sources.items():
        name, suffix = file.split(".")
        if name.casefold() in present:
            project.delete_module(name)
        kind = VBAModuleKind.other if suffix == "cls" else VBAModuleKind.standard
        project.add_module(name, source, kind=kind)


def project_for(skeleton: bytes) -> bytes:
    """The binary VBA project for a workbook with the same sheets as this one."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "skeleton.xlsm")
        path.write_bytes(skeleton)
        with ExcelFile(path) as file:
            put_modules(file.add_vba_project(), modules())
            file.save()
        with zipfile.ZipFile(path) as package:
            return package.read(PROJECT_PART)


def _xlwings_module(add_in: bool) -> str:
    """xlwings' VBA, renamed so that it reads xlpim.conf and not a user's own xlwings settings."""
    file = "xlwings_custom_addin.bas" if add_in else "xlwings.bas"
    source = (xlwings_folder() / file).read_text("ascii")
    for pattern, replacement in {
        r'Attribute VB_Name = "\w+"': 'Attribute VB_Name = "xlpim_xlwings"\nOption Private Module',
        r'PROJECT_NAME As String = "\w+"': 'PROJECT_NAME As String = "xlpim"',
    }.items():
        source, replaced = re.subn(pattern, replacement, source, count=1)
        if not replaced:
            raise RuntimeError(f"xlwings {XLWINGS_VERSION} is not the release that xlpim needs")
    return source


def _wrappers() -> str:
    lines = ['Attribute VB_Name = "xlpim_functions"', _GENERATED, "Option Explicit"]
    for function in FUNCTIONS.values():
        parameters = [("Optional " if p.optional else "") + p.name for p in function.parameters]
        names = ", ".join(parameter.name for parameter in function.parameters)
        optional = [parameter.name for parameter in function.parameters if parameter.optional]
        lines += [
            "",
            f"Public Function {function.name}({', '.join(parameters)})",
            *(f"    If IsMissing({name}) Then {name} = Empty" for name in optional),
            f'    {function.name} = PimEvaluate("{function.name}", Array({names}))',
            "End Function",
        ]
    return "\n".join(lines)


def _description(function: Function) -> str:
    details = ", _\n        ".join(_literal(parameter.help) for parameter in function.parameters)
    summary = _literal(function.help)
    return f'    Describe "{function.name}", {summary}, Array( _\n        {details})'


def _literal(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'

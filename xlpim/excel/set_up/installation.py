"""Setting xlpim up for one user's Excel, and undoing it.

Settings go to xlpim.conf, which only xlpim's VBA reads. xlwings' own set-up is not touched.
"""

import csv
import locale
import os
import sys
from dataclasses import dataclass
from pathlib import Path

from xlpim.excel.build import addin, vba
from xlpim.files.writing import write_atomically
from xlpim.problems import file_error

VERSION_KEY = "XLWINGS VERSION"
PYTHONPATH_KEY = "ADD_WORKBOOK_TO_PYTHONPATH"
_SCRIPT_KEY = "XLPIM COPIED SCRIPT"


@dataclass(frozen=True)
class Computer:
    """Where Excel and xlwings look for things on this platform."""

    platform: str
    home: Path
    roaming: Path
    interpreter: Path

    @classmethod
    def this_one(cls) -> "Computer":
        home = Path.home()
        roaming = Path(os.environ.get("APPDATA") or home / "AppData/Roaming")
        return cls(sys.platform, home, roaming, Path(sys.executable))

    @property
    def is_mac(self) -> bool:
        return self.platform == "darwin"

    @property
    def has_excel(self) -> bool:
        return self.platform in ("win32", "darwin")

    @property
    def settings_file(self) -> Path:
        folder = "Library/Containers/com.microsoft.Excel/Data" if self.is_mac else ".xlpim"
        return self.home / folder / "xlpim.conf"

    @property
    def add_in(self) -> Path:
        """The add-in's path, in the folder that Excel opens, and trusts, at start-up."""
        if self.is_mac:
            office = self.home / "Library/Group Containers/UBF8T346G9.Office/User Content.localized"
            return office / "Startup.localized/Excel/xlpim.xlam"
        if self.has_excel:
            return self.roaming / "Microsoft/Excel/XLSTART/xlpim.xlam"
        return self.settings_file.with_name("xlpim.xlam")

    @property
    def script(self) -> Path:
        """The AppleScript through which a Mac's Excel starts Python."""
        folder = self.home / "Library/Application Scripts/com.microsoft.Excel"
        return folder / f"xlwings-{vba.XLWINGS_VERSION}.applescript"

    @property
    def interpreter_key(self) -> str:
        return "INTERPRETER_MAC" if self.is_mac else "INTERPRETER_WIN"

    def read_settings(self) -> dict[str, str]:
        if not self.settings_file.is_file():
            return {}
        lines = self.settings_file.read_text(locale.getencoding(), errors="replace").splitlines()
        return {row[0].upper(): row[1] for row in csv.reader(lines) if len(row) == 2}


def install(computer: Computer) -> list[Path]:
    """Write the add-in and xlpim.conf, keeping the user's own settings. Returns the files."""
    settings = computer.read_settings() | {
        computer.interpreter_key: str(computer.interpreter),
        # Otherwise xlwings looks for the workbook's folder, which fails on OneDrive and SharePoint.
        PYTHONPATH_KEY: "false",
        VERSION_KEY: vba.XLWINGS_VERSION,
    }
    # The add-in goes first: if Excel holds it open, nothing changes.
    files = {computer.add_in: addin.build_add_in()}
    if computer.is_mac and not computer.script.exists():
        files[computer.script] = (vba.xlwings_folder() / computer.script.name).read_bytes()
        settings[_SCRIPT_KEY] = computer.script.name
    text = "".join(f'"{key}","{value}"{os.linesep}' for key, value in settings.items())
    try:
        # VBA reads the file in the system's code page.
        files[computer.settings_file] = text.encode(locale.getencoding())
    except UnicodeEncodeError as error:
        message = "This path has characters that Excel's VBA cannot read."
        remedy = "Install xlpim into an environment with a plain path, such as C:\\xlpim."
        raise file_error(computer.interpreter, message, remedy) from error
    write_atomically(files)
    return list(files)


def uninstall(computer: Computer) -> list[Path]:
    """Remove the files that `install` wrote, and return their paths."""
    files = [computer.add_in, computer.settings_file]
    script = computer.read_settings().get(_SCRIPT_KEY)
    # An xlwings set-up made since then would be relying on the same script.
    if script and not computer.settings_file.with_name("xlwings.conf").exists():
        files.append(computer.script.with_name(Path(script).name))
    removed = [path for path in files if path.exists()]
    for path in removed:
        path.unlink()
    folder = computer.settings_file.parent
    if folder.name == ".xlpim" and folder.is_dir() and not any(folder.iterdir()):
        folder.rmdir()
    return removed

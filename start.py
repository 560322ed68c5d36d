"""Install this checkout into .venv if need be, then run xlpim or its tests there.

python start.py demo          any xlpim command, with its arguments
python start.py test          the tests, with any arguments for pytest
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(target: str) -> None:
    """Install, unless this target is already there from the same pyproject.toml."""
    recipe = (ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT) + target.encode()
    stamp = ENVIRONMENT / f"installed-{hashlib.sha256(recipe).hexdigest()[:16]}"
    if stamp.exists() and PYTHON.exists():
        return
    print(f"Installing xlpim into {ENVIRONMENT} ...", flush=True)
    subprocess.run([sys.executable, "-m", "venv", ENVIRONMENT], check=True)
    subprocess.run([PYTHON, "-m", "pip", "install", "--quiet", "-e", target], cwd=ROOT, check=True)
    stamp.touch()


def main(arguments: "list[str]") -> int:
    if sys.version_info[:2] < (3, 11):  # noqa: UP036 (this file runs before anything is installed)
        sys.exit("xlpim needs Python 3.11 or later.")
    testing = arguments[:1] == ["test"]
    try:
        install(".[test]" if testing else ".")
    except subprocess.CalledProcessError:
        sys.exit("The installation failed; the messages above say why.")
    if testing:
        # A file's tests stay together, for some share a spreadsheet or a cluster.
        parallel = ["--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile"]
        return subprocess.call([PYTHON, "-m", "pytest", *parallel, *arguments[1:]], cwd=ROOT)
    return subprocess.call([PYTHON, "-m", "xlpim", *(arguments or ["--help"])])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

"""Writing files so that a failure leaves what was there before."""

import contextlib
import errno
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from itertools import count, product
from pathlib import Path

from xlpim.problems import file_error


def write_atomically(contents: Mapping[Path, bytes]) -> None:
    """Write all of these files or none. An OSError names the file that could not be written.

    Each is written in full beside its target before any is moved into place.
    """
    with contextlib.ExitStack() as tidy, contextlib.ExitStack() as undo:
        drafts, originals = {}, {}
        for path, content in contents.items():
            with _about(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                drafts[path] = _beside(path, tidy)
                with drafts[path].open("xb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                if path.exists():
                    shutil.copymode(path, drafts[path])
                    if len(drafts) < len(contents):  # the last never has to be put back
                        originals[path] = shutil.copy2(path, _beside(path, tidy))
        for path, draft in drafts.items():
            with _about(path):
                draft.replace(path)
            if path in originals:
                undo.callback(Path(originals[path]).replace, path)
            elif path != list(drafts)[-1]:
                undo.callback(path.unlink)
        undo.pop_all()


def write_outputs(files: Mapping[Path, bytes], sources: Sequence[Path | None]) -> list[Path]:
    """Write these files, unless that would replace one of the `sources`."""
    for path, source in product(files, sources):
        if source and path.exists() and source.exists() and path.samefile(source):
            remedy = "Rename it, or write the results to another folder."
            raise file_error(path, "The results would replace this input.", remedy)
    write_atomically(files)
    return list(files)


def check_not_open(path: Path) -> None:
    """Excel and LibreOffice would save their own copy over any change. Each leaves a lock file."""
    for lock in (f"~${path.name}", f".~lock.{path.name}#"):
        if path.with_name(lock).exists():
            reason = f"it is open in a spreadsheet program, which has left {lock} beside it"
            raise PermissionError(errno.EACCES, reason, str(path))


def backup_path(path: Path) -> Path:
    names = (f"{path.stem}.backup{'' if n == 1 else n}{path.suffix}" for n in count(1))
    return next(backup for name in names if not (backup := path.with_name(name)).exists())


def _beside(path: Path, tidy: contextlib.ExitStack) -> Path:
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    tidy.callback(draft.unlink, missing_ok=True)
    return draft


@contextlib.contextmanager
def _about(path: Path) -> Iterator[None]:
    """A full disk's error names no file, and a locked file's names the draft."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error

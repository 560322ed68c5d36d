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

    Each file is written in full beside its target before any is moved into place.
    """
    with contextlib.ExitStack() as cleanup, contextlib.ExitStack() as undo:
        drafts, originals = {}, {}
        for path, content in contents.items():
            with _errors_naming(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                drafts[path] = _temporary_beside(path, cleanup)
                with drafts[path].open("xb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                if path.exists():
                    shutil.copymode(path, drafts[path])
                    if len(drafts) < len(contents):  # the last never has to be put back
                        originals[path] = shutil.copy2(path, _temporary_beside(path, cleanup))
        for path, draft in drafts.items():
            with _errors_naming(path):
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
    """Refuse a file with a lock file: Excel or LibreOffice would save over any change to it."""
    for lock in (f"~${path.name}", f".~lock.{path.name}#"):
        if path.with_name(lock).exists():
            reason = f"it is open in a spreadsheet program, which has left {lock} beside it"
            raise PermissionError(errno.EACCES, reason, str(path))


def backup_path(path: Path) -> Path:
    names = (f"{path.stem}.backup{'' if n == 1 else n}{path.suffix}" for n in count(1))
    return next(backup for name in names if not (backup := path.with_name(name)).exists())


def _temporary_beside(path: Path, cleanup: contextlib.ExitStack) -> Path:
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    cleanup.callback(draft.unlink, missing_ok=True)
    return draft


@contextlib.contextmanager
def _errors_naming(path: Path) -> Iterator[None]:
    """Put this path in any OSError. A full disk's names no file; a locked file's, the draft."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error

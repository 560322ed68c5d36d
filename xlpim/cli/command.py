"""Where a command prints."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn


@dataclass(frozen=True)
class Terminal:
    out: Console
    errors: Console

    def say(self, text: str, style: str | None = None) -> None:
        self.out.print(text, style=style, soft_wrap=True)

    @contextmanager
    def progress(self) -> Iterator[Callable[[str, float], None]]:
        columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}", markup=False)
        hidden = not self.errors.is_terminal
        with Progress(*columns, console=self.errors, transient=True, disable=hidden) as bar:
            task = bar.add_task("Reading the input", total=1)
            yield lambda stage, done: bar.update(task, description=stage, completed=done)

    def wrote(self, paths: Sequence[Path]) -> None:
        self.say(f"Wrote {' and '.join(map(str, paths))}")

"""Stored figures against a new run's, and what the differences mean.

The same random numbers give the same figures up to rounding, on any platform. Only where they may
have been other numbers is a simulated figure allowed its sampling error.
"""

import json
import math
import re
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from xlpim.engine.notes import cautions
from xlpim.engine.results import BookResult
from xlpim.engine.run import calculate
from xlpim.files.reading import is_workbook
from xlpim.inputs.fingerprint import fingerprint
from xlpim.model.book import Book
from xlpim.reports.run.report import run_report
from xlpim.reports.workbook import save_report
from xlpim.studies.verification.allowances import (
    SAME_METHOD,
    Allowance,
    allowances,
    corrections_since,
)
from xlpim.studies.verification.stored import Places, StoredResults, json_places, read_stored
from xlpim.tasks import Progress, Workers
from xlpim.version import __version__

_MOST_SHOWN = 5
# Other random numbers change far more than this share of the simulated figures, and an edit fewer.
_WIDESPREAD = 0.25
# With other random numbers, the rows of these sheets may change places.
_RANKED = ("Allocation!", "Top policies!", "Chart data!")
# Their cells that results.json does not have follow from simulated figures.
_DERIVED = (*_RANKED, "Summary!", "Solvency II!")


class Verdict(NamedTuple):
    is_sound: bool
    words: str


@dataclass(frozen=True)
class _Figure:
    """One of a new run. `keys` are the places in results.json that have its value."""

    value: Any
    allowance: Allowance
    keys: Sequence[str] = ()


def verify_results(
    path: Path,
    load: Callable[[Mapping[str, object]], Book],
    workers: Workers,
    progress: Progress | None = None,
    rerun: bool = True,
) -> list[Verdict]:
    """A verdict on the file, or on each of a folder's results.json and results.xlsx.

    `load` gives the input with some assumptions replaced. Raises InputError.
    """
    paths, verdicts = (
        [path / "results.json", path / "results.xlsx"] if path.is_dir() else [path],
        [],
    )
    files = [read_stored(each) for each in [p for p in paths if p.exists()] or paths]

    @cache
    def book_with(overrides: str) -> Book:
        return load(json.loads(overrides))

    @cache
    def run(book: Book) -> BookResult:
        return calculate(book, workers, progress, run_off=True, allocation=True)

    for stored in files:
        book = book_with(json.dumps(stored.overrides))
        replaced = " ".join(f"{name}={value}" for name, value in stored.overrides.items())
        given = "this input" + f" with --set {replaced}" * bool(replaced)
        subject = f"{stored.path.name}, written by {stored.writer},"
        if fingerprint(book) != stored.input_hash:
            is_sound, words = False, f"does NOT belong to {given}: the input hashes differ."
        elif not rerun or stored.figures is None:
            is_sound, words = True, f"has the hash of {given}. Its figures were not computed again."
        else:
            is_sound, words = _judge(stored, run(book), given, beside=files[0])
        verdicts.append(Verdict(is_sound, f"{subject} {words}"))
    return verdicts + [
        Verdict(True, f"The folder has no {p.name}.") for p in paths if not p.exists()
    ]


def _judge(stored: StoredResults, result: BookResult, given: str, beside: StoredResults) -> Verdict:
    """`beside` is the results.json of the same folder, or else `stored` itself."""
    theirs, is_ours = stored.figures or {}, stored.version == __version__
    ours, here = _new_figures(stored, result)
    # Another release may have fewer figures or more, and other words. Its notes may differ too.
    places = [
        place
        for place in theirs | ours
        if is_ours
        or (
            place in theirs
            and place in ours
            and not _is_wording(place, theirs[place], ours[place].value)
        )
    ]
    differing = [p for p in places if not _agrees(theirs.get(p), ours.get(p), other_draws=False)]
    corrections = corrections_since(stored.version, result.book)
    corrected = {
        place: correction
        for correction in corrections
        for place in differing
        if any(re.match(correction.figures, key) for key in ours[place].keys)
    }
    moved = [place for place in differing if place not in corrected]

    simulated = {place for place in places if place in ours and ours[place].allowance.is_simulated}
    is_widespread = len(simulated.intersection(moved)) > _WIDESPREAD * len(simulated)
    is_elsewhere = (stored.platform, stored.libraries) != here
    other_draws = stored.version not in SAME_METHOD or (is_elsewhere and is_widespread)
    wrong = [p for p in moved if not _agrees(theirs.get(p), ours.get(p), other_draws)]
    lines = [_difference(place, theirs, ours) for place in wrong]
    if other_draws and beside is not stored and beside.figures:
        lines += _mismatches(theirs, [p for p in places if p in ours], ours, beside.figures)
    if is_ours and not other_draws:
        kept = {_without_digits(note) for note in stored.notes}
        lost = (note for note in cautions(result) if _without_digits(note) not in kept)
        lines += [f"It lacks the note: {note}" for note in lost]

    if lines:
        count = f"{len(lines):,} of its figures or notes DIFFER"
        cause = "by more than their errors" if other_draws else "by more than rounding"
        opening = f"has the hash of {given}, but {count} {cause}. It appears to have been edited."
        return Verdict(False, "\n".join([opening, *lines[:_MOST_SHOWN]]))
    if corrected:
        lines = [
            f"belongs to {given}, but {len(corrected):,} of its figures have been CORRECTED since."
        ]
        lines += [f"Before {c.release}, {c.fault}." for c in dict.fromkeys(corrected.values())]
        by_size = sorted(corrected, key=lambda place: "risk_margin" not in ours[place].keys[0])
        lines += [_difference(place, theirs, ours) for place in by_size[:_MOST_SHOWN]]
        return Verdict(False, "\n".join([*lines, "Its other figures agree. Run the input again."]))
    if not moved:
        return Verdict(True, f"belongs to {given}, and a new run gives the same figures.")
    unknown = sum(
        place not in ours or ours[place].allowance.other_draws == math.inf for place in moved
    )
    return Verdict(
        True,
        f"belongs to {given}, and a new run by xlpim {__version__} agrees within the errors. "
        "The two differ in their random numbers or grids, so an edit within those errors would "
        f"not show. {unknown:,} figures with no known error were not compared.",
    )


def _new_figures(
    stored: StoredResults, result: BookResult
) -> tuple[dict[str, _Figure], tuple[str | None, str]]:
    """The figures at each place of the same kind of file, and this platform with its libraries."""
    report = run_report(replace(result, book=replace(result.book, title=stored.title)))
    keyed = json_places(report.record)
    allowed = allowances(keyed)
    with tempfile.TemporaryDirectory() as folder:
        workbook, text = save_report(report, Path(folder), [])
        fresh = read_stored(workbook if is_workbook(stored.path) else text)
    # A workbook keeps 16 digits, by which each of its cells is traced to results.json.
    keys_of = defaultdict(list)
    for key in allowed:
        keys_of[float(f"{keyed[key]:.16g}")].append(key)

    def figure(place: str, value: Any) -> _Figure:
        keys = [place] if place in keyed else keys_of.get(value, [])
        is_ranked = place.startswith(_RANKED)
        if own := [allowed[key] for key in keys if key in allowed]:
            rounding, error, is_simulated = map(max, zip(*own, strict=True))
            return _Figure(
                value, Allowance(rounding, math.inf if is_ranked else error, is_simulated), keys
            )
        size = abs(value) if isinstance(value, float) else 0.0
        rounding = 1e-6 * size + (1e-8 * abs(result.risk.total.scr) if size > 1 else 1e-6)
        return _Figure(
            value, Allowance(rounding, math.inf if place.startswith(_DERIVED) else rounding), keys
        )

    figures = {place: figure(place, value) for place, value in (fresh.figures or {}).items()}
    return figures, (fresh.platform, fresh.libraries)


def _is_wording(place: str, theirs: Any, ours: Any) -> bool:
    are_words = isinstance(theirs, str) and isinstance(ours, str)
    return are_words and ("!" in place or place.endswith((".method", "_note")))


def _agrees(theirs: Any, ours: _Figure | None, other_draws: bool) -> bool:
    value = None if ours is None else ours.value
    if ours and other_draws and ours.allowance.other_draws == math.inf:
        return True
    if ours and isinstance(theirs, int | float) and isinstance(value, int | float):
        allowance = ours.allowance.other_draws if other_draws else ours.allowance.rounding
        return abs(theirs - value) <= allowance
    if any(str(cell).startswith(("• ", "The Run record")) for cell in (theirs, value)):
        return True  # a note, which may name a cell that has moved since
    return theirs == value or (
        " point: " in str(value) and _without_digits(theirs) == _without_digits(value)
    )


def _without_digits(cell: object) -> object:
    """Words may quote a rounded figure, which can round either way."""
    return re.sub(r"-?[\d,.]*\d", "0", cell) if isinstance(cell, str) else cell


def _mismatches(
    cells: Places, places: list[str], ours: dict[str, _Figure], text: Places
) -> Iterator[str]:
    """One run wrote both files of a folder, so their figures are the same whatever its draws."""
    for place in (place for place in places if not place.startswith(_RANKED)):
        cell, keys = (
            cells.get(place),
            [key for key in ours[place].keys if text.get(key) is not None],
        )
        # A whole number, such as 0, may equal a figure by chance.
        is_traced = keys and isinstance(cell, float) and ours[place].value % 1
        if is_traced and not any(
            math.isclose(cells[place], text[key], rel_tol=1e-14) for key in keys
        ):
            yield f"{place} has {cell}, but results.json has {text[keys[0]]} as {keys[0]}."


def _difference(place: str, theirs: Places, ours: dict[str, _Figure]) -> str:
    value = ours[place].value if place in ours else None
    stored, new = ("nothing" if each is None else each for each in (theirs.get(place), value))
    return f"{place} has {stored}; a new run gives {new}."

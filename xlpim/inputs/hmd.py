"""Period files of the Human Mortality Database, by single age and year."""

import math
from pathlib import Path
from typing import Any

from xlpim.inputs.files import read_text
from xlpim.inputs.problems import Log, Place

# (year, age) to (deaths, exposure), for the cells that have both.
Observations = dict[tuple[int, int], tuple[float, float]]

SEXES = ("female", "male", "total")

_FILES = ("Deaths_1x1.txt", "Exposures_1x1.txt")
_DOWNLOAD = f"Download {' and '.join(_FILES)} from mortality.org into the folder."
_MISSING = "."
_MOST_LINE_ERRORS = 20


def read_hmd(folder: Path, sex: str, place: Place, log: Log) -> Observations | None:
    """`place` is the cell that names the folder."""
    try:
        found = {file.name.lower(): file for file in folder.iterdir()}
        absent = [name for name in _FILES if name.lower() not in found]
        if absent:
            log.error(place, f"The folder {folder} has no {' or '.join(absent)}.", _DOWNLOAD)
            return None
        deaths, exposure = (_read_file(found[name.lower()], sex, log) for name in _FILES)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        remedy = "Give its full path, or its path from the folder that holds the input."
        log.error(place, f"The folder {folder} cannot be read: {reason}.", remedy)
        return None
    if deaths is None or exposure is None:
        return None
    return {key: (count, exposure[key]) for key, count in deaths.items() if key in exposure}


def data_rows(folder: Path, sex: str, population: str, place: Place) -> list[list[Any]]:
    """The files as rows of the MortalityData sheet. Raises InputError."""
    log = Log()
    observations = read_hmd(folder, sex, place, log)
    if observations == {}:
        log.error(place, f"The files in {folder} hold no data.", _DOWNLOAD)
    log.stop_on_errors()
    return [[population, *key, *counts] for key, counts in sorted((observations or {}).items())]


def _read_file(path: Path, sex: str, log: Log) -> dict[tuple[int, int], float] | None:
    lines = [line.lower().split() for line in read_text(path).splitlines()]
    start = next((n for n, words in enumerate(lines) if words[:2] == ["year", "age"]), None)
    if start is None or sex not in lines[start]:
        message = f"There is no header with Year, Age and {sex.title()}."
        log.error(Place(str(path)), message, _DOWNLOAD)
        return None
    title = " ".join(word for words in lines[:start] for word in words)
    if "(cohort" in title or "death rates" in title:
        log.error(Place(str(path), "line 1"), "These are not period counts.", _DOWNLOAD)
        return None

    column, width = lines[start].index(sex), len(lines[start])
    values: dict[tuple[int, int], float] = {}
    faults = 0
    for number, words in enumerate(lines[start + 1 :], start=start + 2):
        if not words or (len(words) == width and words[column] == _MISSING):
            continue
        try:
            key, value = (int(words[0]), int(words[1].rstrip("+"))), float(words[column])
            sound = len(words) == width and 0 <= value < math.inf
        except (ValueError, IndexError):
            sound = False
        if sound and key not in values:
            values[key] = value
            continue
        fault = "repeats a year and age" if sound else "is not a year, a single age and counts"
        log.error(Place(str(path), f"line {number}"), f"This line {fault}.", _DOWNLOAD)
        faults += 1
        if faults == _MOST_LINE_ERRORS:
            break
    return None if faults else values

"""The LifeTables sheet: an age column, then one column of q for each table."""

from itertools import pairwise

import numpy as np

from xlpim.inputs.cells import Sheet, keyword
from xlpim.inputs.kinds import AGE, Number, tidy_name
from xlpim.inputs.problems import Log
from xlpim.inputs.table import Column, read_filled_table
from xlpim.mortality.tables import LifeTable

Q = Number(0, 1, hint="Give probabilities: divide rates per mille by 1000.")


class LifeTables:
    """Reads a table only when a cohort asks for it, so that other columns cannot stop a run."""

    def __init__(self, sheet: Sheet | None, log: Log) -> None:
        self._log, problems = log, len(log.problems)
        self._table = read_filled_table(sheet, [Column("age", AGE, required=True)], log, True)
        self.readable = self._table is not None or len(log.problems) == problems
        self.names: dict[str, str] = {}
        self._positions: dict[str, int] = {}
        if self._table is None:
            return
        self._rows = dict(sorted(self._table.unique("age").items()))
        for position, header in self._table.headers.items():
            name = tidy_name(header)
            if name.casefold() in self.names:
                message = f"There is a second table named '{name}'."
                log.error(self._table.header_place(position), message, "Rename or remove one.")
            elif keyword(name) != "age":
                self.names[name.casefold()], self._positions[name.casefold()] = name, position

    def read(self, key: str) -> LifeTable | None:
        table, name = self._table, self.names[key]
        assert table is not None
        column, problems = f"q of {name}", len(self._log.problems)
        table.add(Column(column, Q), self._positions[key])
        if len(self._log.problems) > problems or None in table["age"]:
            return None
        q = {age: table[column][row] for age, row in self._rows.items()}
        ages = [age for age in q if q[age] is not None]
        if not ages:
            place = table.header_place(self._positions[key])
            self._log.error(place, f"The table '{name}' has no rates.", "Fill in its q by age.")
            return None

        for age, following in pairwise(ages):
            if following > age + 1:
                row = self._rows.get(age + 1)
                self._log.error(
                    table.place("age", self._rows[following])
                    if row is None
                    else table.place(column, row),
                    f"The table '{name}' has no q between ages {age} and {following}.",
                    "Give a q for every single age.",
                )
            elif q[age] == 1 and q[following] < 1:
                place = table.place(column, self._rows[age])
                self._log.note(place, f"q is 1 at age {age}, so nobody in '{name}' outlives it.")
        if len(self._log.problems) > problems:
            return None
        return LifeTable(name, ages[0], np.array([q[age] for age in ages]))

"""The Schedules sheet: values by policy year, in columns that other cells name."""

from xlpim.files.cells import Sheet, is_blank
from xlpim.inputs.kinds import Number, as_headed, tidy_name
from xlpim.inputs.schema import COHORTS, SCHEDULES
from xlpim.inputs.table import Column, read_filled_table
from xlpim.inputs.terms import TermsRow
from xlpim.model.contracts import Schedule
from xlpim.problems import Log, suggestion


class Schedules:
    """A column is read when a term first names it, and must suit that term."""

    def __init__(self, sheet: Sheet | None, log: Log) -> None:
        self._sheet, self._log, self._is_open = sheet, log, False
        self._read: dict[tuple[str, str], Schedule | None] = {}

    def find(self, row: TermsRow, term: str) -> Schedule | None:
        """The term's number or schedule. It is None if blank, or at fault."""
        name = row[term]
        if not isinstance(name, str):
            return None if name is None else (float(name),)
        if not self._is_open:
            self._open()
        if name.casefold() not in self._positions:
            names = (
                [tidy_name(self._table.headers[p]) for p in self._positions.values()]
                if self._table
                else []
            )
            remedy = suggestion(name, names) + self._log.near_miss(SCHEDULES.name)
            message = f"{term} is '{name}', but there is no schedule of that name."
            row.error(term, message, f"{remedy}Enter a number, or name a column of Schedules.")
            return None
        key = name.casefold(), term
        if key not in self._read:
            self._read[key] = self._column(self._positions[key[0]], name, term)
        row.is_sound &= self._read[key] is not None
        return self._read[key]

    def _open(self) -> None:
        self._is_open, self._positions = True, dict[str, int]()
        table = self._table = read_filled_table(
            self._sheet, SCHEDULES.columns, self._log, open_ended=True
        )
        if table is None:
            return
        for position in table.headers.keys() - {table.positions["policy_year"]}:
            # A schedule in percent is named with its sign or without.
            header = tidy_name(table.headers[position])
            for name in {header, header.rstrip(" (%‰)") if set(header) & set("%‰") else header}:
                if self._positions.setdefault(name.casefold(), position) != position:
                    message = f"There is a second schedule named '{name}'."
                    self._log.error(table.header_place(position), message, "Rename or remove one.")
        self._rows = dict(sorted(table.unique("policy_year").items()))
        for expected, (year, index) in enumerate(self._rows.items(), start=1):
            if year != expected and not table.faulty_rows:
                message = f"policy_year is {year}, but there is no row for year {expected}."
                table.error("policy_year", index, message, "Give every year, from 1.")

    def _column(self, position: int, name: str, term: str) -> Schedule | None:
        table, kind = self._table, COHORTS[term].kind
        assert table is not None
        assert isinstance(kind, Number)
        label, number = f"{name}, as a {term},", Number(kind.low, kind.high, hint=kind.hint)
        problems, cells = len(self._log.problems), table.cells(position)
        table.add(Column(label, number), position, as_headed(number, table.headers[position]))
        rows = list(self._rows.values())
        while rows and is_blank(cells[rows[-1]]):
            rows.pop()
        for index in (index for index in rows if is_blank(cells[index])):
            remedy = "Fill it in. Only the years after the last value may be blank."
            table.error(label, index, f"{name} is blank.", remedy)
        if not rows:
            self._log.error(
                table.header_place(position), f"The schedule '{name}' is empty.", "Fill it in."
            )
        if len(self._log.problems) > problems or table.faulty_rows:
            return None
        values = [table[label][index] for index in rows]
        while len(values) > 1 and values[-1] == values[-2]:
            values.pop()
        return tuple(values)

"""The book's expected cash flows."""

import numpy as np

from xlpim.engine.results import BookResult
from xlpim.model.legs import Component
from xlpim.reports.tables import Field, Table


def by_month(result: BookResult | None) -> Table:
    fields = [
        Field("month", "Month"),
        *(Field(c, c.replace("_", " ").capitalize()) for c in Component),
    ]
    if result is None:
        return Table(fields, [])
    premiums, *outgo = result.cash_flows.amounts
    return Table(
        fields, np.column_stack([np.arange(len(premiums)), 0.0 - premiums, *outgo]).tolist()
    )

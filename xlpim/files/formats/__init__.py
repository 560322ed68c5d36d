"""File formats to grids of cells.

The fast workbook libraries give an error value, or a formula with no stored value, as a blank cell,
which would take its column's default. They also put no bound on memory. Hence these readers.
"""

"""Files as sheets of cells: reading them, editing a saved workbook, and writing safely."""

"""Building the macro workbook and the add-in."""

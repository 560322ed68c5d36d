"""What the buttons do to an open workbook."""

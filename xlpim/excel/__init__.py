"""Worksheet functions, buttons, and the files that bring them to Excel. No mathematics."""

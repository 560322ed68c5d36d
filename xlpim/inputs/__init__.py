"""Cells and files to a typed book. All tolerance for untidy data lives here."""

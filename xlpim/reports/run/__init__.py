"""The report of a run: results.xlsx, results.json, the PIM sheets and the printed summary."""

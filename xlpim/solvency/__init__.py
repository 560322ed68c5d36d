"""Solvency II figures: the standard formula, the life module, the run-off and the risk margin."""

"""A run, from a typed book to its results. `run.calculate` is the way in."""

"""Fitting a model to a population's deaths and exposures."""

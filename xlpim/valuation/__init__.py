"""Market-consistent values: the pricer, premiums and the hedge portfolio."""

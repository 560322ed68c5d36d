"""Questions that take several runs, each with its report."""

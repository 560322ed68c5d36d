"""Files from elsewhere, turned into rows and columns of the input sheets."""

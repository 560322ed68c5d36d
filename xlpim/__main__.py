"""`python -m xlpim`, for when the `xlpim` command is not on the path."""

import sys

from xlpim.cli import main

if __name__ == "__main__":
    sys.exit(main())

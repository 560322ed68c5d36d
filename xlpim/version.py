"""The release, and the version of the formats that it writes."""

__version__ = "0.2.0"

FORMAT_VERSION = 1


def libraries() -> dict[str, str]:
    """The versions of those whose random numbers and rounding can change a figure."""
    import numpy
    import scipy

    return {"numpy": numpy.__version__, "scipy": scipy.__version__}

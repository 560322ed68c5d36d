"""The `xlpim` command."""

from xlpim.cli.main import main

__all__ = ["main"]

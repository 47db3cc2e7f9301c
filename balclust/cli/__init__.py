"""The command line. The only package that imports click and rich."""

from balclust.cli.entry import main

__all__ = ["main"]

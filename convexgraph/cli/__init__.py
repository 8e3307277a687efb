"""The command line."""

from convexgraph.cli.commands import main

__all__ = ["main"]

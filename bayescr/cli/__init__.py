"""The `bayescr` command."""

from bayescr.cli.commands import app, main

__all__ = ["app", "main"]

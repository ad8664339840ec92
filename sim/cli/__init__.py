"""The `crossbar-ecc` command, and what it prints."""

from sim.cli.arguments import app, main

__all__ = ["app", "main"]

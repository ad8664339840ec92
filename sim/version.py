"""The version number. A campaign reuses saved partial results only from the same version."""

__version__ = "0.4.0"

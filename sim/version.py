"""The release. Stored chunks are reused only by the release that made them."""

__version__ = "0.4.0"

"""The number of this version."""

__version__ = "0.4.0"

"""The version, which results and stores record."""

__version__ = "0.4.0"

"""A plant's history in SQLite: events, maps and a trend of the estimates, in a file of bounded size."""

from mapest.history.reader import read
from mapest.history.writer import Writer

__all__ = ["Writer", "read"]

"""The one reader of logs: files as plant software and spreadsheets write them."""

from mapest.offline.logs.log import Batch, Log
from mapest.offline.logs.options import LogOptions

__all__ = ["Batch", "Log", "LogOptions"]

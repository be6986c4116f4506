"""Numbers and times in MQTT payloads."""

import json
from datetime import datetime
from typing import Any

MAX_PAYLOAD = 256 << 10  # bytes
MILLISECONDS = 1e11  # a larger Unix time is not in seconds


def pick(payload: bytes | bytearray, field: str | None) -> Any:
    """The payload as JSON, or its `field`, in which dots step into objects and lists. Raises ValueError."""
    if len(payload) > MAX_PAYLOAD:
        raise ValueError(f"the payload is over {MAX_PAYLOAD} bytes")
    try:
        value = json.loads(payload)
    except (ValueError, RecursionError):
        if field is not None:
            raise ValueError("the payload is not JSON") from None
        return payload.decode(errors="replace")
    if field is None or (isinstance(value, dict) and field in value):
        return value if field is None else value[field]
    try:
        for key in field.split("."):
            value = value[int(key)] if isinstance(value, list) else value[key]
    except (LookupError, TypeError, ValueError):
        raise ValueError(f'the payload has no field "{field}"') from None
    return value


def as_number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{value!r:.40} is not a number") from None


def as_time(value: Any) -> float:
    """Unix seconds, from seconds, milliseconds or ISO 8601."""
    try:
        seconds = as_number(value)
    except ValueError:
        return datetime.fromisoformat(str(value)).timestamp()
    if seconds - seconds != 0:
        raise ValueError("the time is not finite")
    return seconds / 1000 if seconds > MILLISECONDS else seconds

"""The wire protocol: a UTF-8 topic frame and a MessagePack map."""

import math
from typing import Any, NamedTuple

import msgpack

PROTOCOL = 1
MAX_BODY = 64 << 10  # bytes; the largest message body that the daemon accepts
MAX_FRAME = 256 << 10  # bytes; a peer that sends a larger frame is disconnected
RECORDED = "recorded"  # the topic that repeats each sample as it was used
RECORDED_COLUMN = "mapest_sample"  # marks a recording, whose rows the log reader must not sort or merge
COMMANDS = (
    "status",
    "reload",
    "freeze",
    "resume",
    "reset",
    "baseline",
    "accept",
    "save",
    "rollback",
    "forecast",
)


class Malformed(ValueError):
    """A message that breaks the protocol."""


class Sample(NamedTuple):
    values: dict[str, Any]
    t: float | None
    seq: int | None
    bad: tuple[str, ...] = ()
    """The signals that are known to be wrong."""


def topic(plant: str, kind: str) -> bytes:
    return f"{plant}/{kind}".encode()


def _as_plain(value: Any) -> Any:
    """Convert NumPy's numbers and arrays to plain Python ones, without importing NumPy."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"cannot send {value!r:.60}")


def pack(body: Any) -> bytes:
    packed: bytes = msgpack.packb(body, default=_as_plain, unicode_errors="replace")
    return packed


def pack_by_parts(body: Any) -> bytes:
    """`pack` for a large map. Other threads can run between one of its values and the next."""
    if type(body) is not dict:
        return pack(body)
    parts = (pack(key) + pack_by_parts(value) for key, value in body.items())
    return b"".join([msgpack.Packer().pack_map_header(len(body)), *parts])


def unpack(frame: bytes) -> dict[str, Any]:
    try:
        body = msgpack.unpackb(frame, strict_map_key=False)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        raise Malformed("the body is not valid MessagePack") from None
    if type(body) is not dict:
        raise Malformed("the body is not a map")
    return body


def unpack_sample(frame: bytes) -> Sample:
    if len(frame) > MAX_BODY:
        raise Malformed(f"the body is over {MAX_BODY} bytes")
    body = unpack(frame)
    values, t, seq = body.get("values"), body.get("t"), body.get("seq")
    if type(values) is not dict:
        raise Malformed('"values" is not a map')
    if t is not None and not (type(t) in (float, int) and math.isfinite(t)):
        raise Malformed('"t" is not a finite number')
    if seq is not None and type(seq) is not int:
        # Accept a whole float, since JavaScript encodes integers beyond 32 bits as floats.
        if not (type(seq) is float and seq.is_integer() and abs(seq) < 2**63):
            raise Malformed('"seq" is not a whole number')
        seq = int(seq)
    if (bad := body.get("bad")) is None:
        return Sample(values, t, seq)
    if type(bad) is not list or any(type(name) is not str for name in bad):
        raise Malformed('"bad" is not a list of names')
    return Sample(values, t, seq, tuple(bad))

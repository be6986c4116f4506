"""The checkpoint file: a magic word, a version, a SHA-256 checksum, and a MessagePack map."""

import hashlib
import struct
from collections.abc import Iterable, Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from mapest.errors import InputError
from mapest.maps.map import Grid, frozen
from mapest.memory.memory import Entry, Memory
from mapest.support.files import replacing

MAGIC = b"MAPESTCP"
VERSION = 4
HEADER = struct.Struct("<8sI32s")
ARRAY = 1  # MessagePack extension: [shape, little-endian float64 bytes]
LARGE = 1 << 16  # bytes; from here on, MessagePack gives a length in 32 bits
EXT_32, BIN_32 = struct.Struct(">BIb"), struct.Struct(">BI")
Piece = bytes | memoryview


class Damaged(InputError):
    """The file is cut short or altered."""


def _pack_array(array: Any) -> Any:
    return msgpack.ExtType(ARRAY, msgpack.packb([array.shape, array.astype("<f8").tobytes()]))


def _unpack_array(_code: int, packed: bytes) -> Any:
    shape, content = msgpack.unpackb(packed)
    return np.frombuffer(content, "<f8").reshape(shape).astype(float)


def _checksum(version: int, body: Iterable[Piece]) -> bytes:
    digest = hashlib.sha256(version.to_bytes(4, "little"))
    for piece in body:
        digest.update(piece)
    return digest.digest()


def _is_large(value: Any) -> bool:
    if isinstance(value, dict):
        return any(map(_is_large, value.values()))
    return isinstance(value, np.ndarray) and 8 * value.size >= LARGE


def _packed(value: Any) -> Iterator[Piece]:
    """What `msgpack.packb` gives, but with each large array as a view.

    msgpack would copy such an array several times, and stop all other threads meanwhile. Hashing and writing
    a view does neither.
    """
    if not _is_large(value):
        yield msgpack.packb(value, default=_pack_array)
    elif isinstance(value, dict):
        yield msgpack.Packer().pack_map_header(len(value))
        for key, item in value.items():
            yield msgpack.packb(key)
            yield from _packed(item)
    else:
        content = np.ascontiguousarray(value, "<f8").data.cast("B")
        head = msgpack.Packer().pack_array_header(2) + msgpack.packb(value.shape)
        head += BIN_32.pack(0xC6, len(content))
        yield EXT_32.pack(0xC9, len(head) + len(content), ARRAY) + head
        yield content


def _describe(entry: Entry) -> dict[str, Any]:
    keys = {"unit": entry.unit, "first": entry.part.start, "last": entry.part.stop, "scale": entry.scale}
    if grid := entry.grid:
        return keys | {"over": grid.over, "interpolant": grid.interpolant, "periods": grid.periods}
    return keys


def pieces(memory: Memory) -> list[Piece]:
    """The file's content. The pieces may be views of the memory's arrays."""
    saved = {name: value for name, value in vars(memory).items() if name != "tables"}
    entries = {name: _describe(entry) for name, entry in memory.entries.items()}
    body = list(_packed(saved | {"entries": entries}))
    return [HEADER.pack(MAGIC, VERSION, _checksum(VERSION, body)), *body]


def encode(memory: Memory) -> bytes:
    return b"".join(pieces(memory))


def decode(content: bytes, path: Path) -> Memory:
    if len(content) < HEADER.size or not content.startswith(MAGIC):
        raise Damaged(f"{path}: is not a mapest checkpoint, or is damaged")
    (_, version, checksum), body = HEADER.unpack_from(content), content[HEADER.size :]
    if checksum != _checksum(version, [body]):
        raise Damaged(f"{path}: is damaged: its checksum does not match")
    if version > VERSION:
        raise InputError(
            f"{path}: has format {version}, but this mapest reads up to {VERSION}; upgrade mapest"
        )
    saved = msgpack.unpackb(body, ext_hook=_unpack_array)
    saved["entries"] = {name: _entry(keys) for name, keys in saved["entries"].items()}
    if version < 4:
        _migrate(saved)
    saved.setdefault("margin", np.zeros(len(saved["mean"])))
    # A field that the file lacks takes its default, and one that this version does not know is passed over.
    return Memory(**{field.name: saved[field.name] for field in fields(Memory) if field.name in saved})


def _migrate(saved: dict[str, Any]) -> None:
    """Formats 2 and 3 keep a factor on each variance apart. Formats 1 and 2 do not say which form dual was
    in, but show the reasons that it may have had."""
    wider = np.sqrt(saved.get("widening", np.ones(len(saved["mean"]))))
    saved["covariance"] *= np.outer(wider, wider)
    if saved["method"] == "dual" and not saved.get("form"):
        saved["form"] = {"coupled": bool(saved.get("noises") or (wider**2 > 2).any())}


def _entry(keys: dict[str, Any]) -> Entry:
    """Format 1 has neither scales nor periods."""
    scale, over = keys.get("scale", "linear"), {axis: frozen(n) for axis, n in keys.get("over", {}).items()}
    grid = Grid(over, keys["interpolant"], scale, keys.get("periods", {})) if over else None
    return Entry(keys["unit"], grid, slice(keys["first"], keys["last"]), scale)


def write(path: Path, memory: Memory) -> None:
    with replacing(path) as file:
        file.writelines(pieces(memory))


def read(path: Path) -> Memory:
    try:
        return decode(path.read_bytes(), path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None

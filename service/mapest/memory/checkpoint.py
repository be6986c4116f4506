"""The checkpoint file: a magic word, a version, a SHA-256 checksum, and a MessagePack map."""

import hashlib
import struct
from dataclasses import fields
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from mapest.errors import InputError
from mapest.maps.map import Grid, frozen
from mapest.memory.memory import Entry, Memory
from mapest.support.files import write_atomically

MAGIC = b"MAPESTCP"
VERSION = 2
HEADER = struct.Struct("<8sI32s")
ARRAY = 1  # MessagePack extension: [shape, little-endian float64 bytes]


class Damaged(InputError):
    """The file is cut short or altered."""


def _pack_array(array: Any) -> Any:
    return msgpack.ExtType(ARRAY, msgpack.packb([array.shape, array.astype("<f8").tobytes()]))


def _unpack_array(_code: int, packed: bytes) -> Any:
    shape, content = msgpack.unpackb(packed)
    return np.frombuffer(content, "<f8").reshape(shape).astype(float)


def _checksum(version: int, body: bytes) -> bytes:
    return hashlib.sha256(version.to_bytes(4, "little") + body).digest()


def _describe(entry: Entry) -> dict[str, Any]:
    keys = {"unit": entry.unit, "first": entry.part.start, "last": entry.part.stop, "scale": entry.scale}
    if grid := entry.grid:
        return keys | {"over": grid.over, "interpolant": grid.interpolant, "periods": grid.periods}
    return keys


def encode(memory: Memory) -> bytes:
    saved = {name: value for name, value in vars(memory).items() if name != "tables"}
    entries = {name: _describe(entry) for name, entry in memory.entries.items()}
    body: bytes = msgpack.packb(saved | {"entries": entries}, default=_pack_array)
    return HEADER.pack(MAGIC, VERSION, _checksum(VERSION, body)) + body


def decode(content: bytes, path: Path) -> Memory:
    if len(content) < HEADER.size or not content.startswith(MAGIC):
        raise Damaged(f"{path}: is not a mapest checkpoint, or is damaged")
    (_, version, checksum), body = HEADER.unpack_from(content), content[HEADER.size :]
    if checksum != _checksum(version, body):
        raise Damaged(f"{path}: is damaged: its checksum does not match")
    if version > VERSION:
        raise InputError(
            f"{path}: has format {version}, but this mapest reads up to {VERSION}; upgrade mapest"
        )
    saved = msgpack.unpackb(body, ext_hook=_unpack_array)
    saved["entries"] = {name: _entry(keys) for name, keys in saved["entries"].items()}
    saved.setdefault("widening", np.ones(len(saved["mean"])))
    # A field that the file lacks takes its default, and one that this version does not know is passed over.
    return Memory(**{field.name: saved[field.name] for field in fields(Memory) if field.name in saved})


def _entry(keys: dict[str, Any]) -> Entry:
    """Format 1 has neither scales nor periods."""
    scale, over = keys.get("scale", "linear"), {axis: frozen(n) for axis, n in keys.get("over", {}).items()}
    grid = Grid(over, keys["interpolant"], scale, keys.get("periods", {})) if over else None
    return Entry(keys["unit"], grid, slice(keys["first"], keys["last"]), scale)


def write(path: Path, memory: Memory) -> None:
    write_atomically(path, encode(memory))


def read(path: Path) -> Memory:
    try:
        return decode(path.read_bytes(), path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None

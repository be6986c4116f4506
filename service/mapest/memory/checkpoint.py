"""The checkpoint file: a magic word, a version, a SHA-256 checksum, and a MessagePack map."""

import hashlib
import struct
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from mapest.errors import InputError
from mapest.maps.map import Grid, frozen
from mapest.memory.memory import Entry, Memory
from mapest.support.files import write_atomically

MAGIC = b"MAPESTCP"
VERSION = 1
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


def encode(memory: Memory) -> bytes:
    entries = {
        name: {"unit": entry.unit, "first": entry.part.start, "last": entry.part.stop}
        | ({"over": entry.grid.over, "interpolant": entry.grid.interpolant} if entry.grid else {})
        for name, entry in memory.entries.items()
    }
    body: bytes = msgpack.packb(vars(memory) | {"entries": entries}, default=_pack_array)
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
    fields = msgpack.unpackb(body, ext_hook=_unpack_array)
    fields["entries"] = {name: _entry(**entry) for name, entry in fields["entries"].items()}
    return Memory(**fields)


def _entry(unit: str, first: int, last: int, over: Any = None, interpolant: str = "") -> Entry:
    grid = Grid({axis: frozen(nodes) for axis, nodes in over.items()}, interpolant) if over else None
    return Entry(unit, grid, slice(first, last))


def write(path: Path, memory: Memory) -> None:
    write_atomically(path, encode(memory))


def read(path: Path) -> Memory:
    try:
        return decode(path.read_bytes(), path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None

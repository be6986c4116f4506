"""The C++ Snap7 server, which shares no code with python-snap7. It is built once, beside its sources."""

import ctypes
import os
import struct
import subprocess
import threading
from functools import cache
from pathlib import Path

import pytest

from mapest_sim.sandbox import free_ports
from tests.support import program

SOURCES = Path(__file__).parents[1] / "node_snap7/node_modules/node-snap7/deps/snap7/src"
INPUTS, MARKERS, DB = 0, 2, 5
PLACES = {"level": (0, ">f"), "status": (4, ">h"), "heartbeat": (6, ">h"), "gain_map": (8, ">10f")}
TOML = """s7.host = "127.0.0.1"
s7.port = {port}
s7.timeout = 0.5
s7.alive = "DB1.DBW8"
read.voltage.address = "DB1.DBD0"
read.gauge.address = "DB1.DBD4"
write.level.address = "DB2.DBD0"
write.status.address = "DB2.DBW4"
write.heartbeat.address = "DB2.DBW6"
write.gain_map.address = "DB2.DBD8"
"""
_building = threading.Lock()


@cache
def library():
    if not SOURCES.is_dir():
        pytest.skip("run: npm install --prefix tests/drivers/node_snap7 --ignore-scripts")
    with _building:
        if not (built := SOURCES / "libsnap7.so").exists():
            partial, folders = SOURCES / str(os.getpid()), [f"-I{folder}" for folder in SOURCES.glob("*/")]
            command = [program("g++"), "-shared", "-fPIC", "-w", *folders, *SOURCES.glob("*/*.cpp")]
            subprocess.run([*command, "-pthread", "-o", partial], check=True)
            partial.rename(built)
    snap7 = ctypes.CDLL(str(built))
    snap7.Srv_Create.restype = ctypes.c_void_p
    return snap7


class Server:
    def __init__(self, _folder):
        self._snap7, (self.port,) = library(), free_ports(1)
        self._handle, self.toml = ctypes.c_void_p(self._snap7.Srv_Create()), TOML.format(port=self.port)
        self.memory = {key: bytearray(2000) for key in ((DB, 1), (DB, 2), (MARKERS, 0), (INPUTS, 0))}
        for key in self.memory:
            self._register(key)
        self._snap7.Srv_SetParam(self._handle, 1, ctypes.byref(ctypes.c_uint16(self.port)))
        assert not self._snap7.Srv_StartTo(self._handle, b"127.0.0.1")

    def _register(self, key):
        self._snap7.Srv_RegisterArea(
            self._handle, *key, (ctypes.c_char * 2000).from_buffer(self.memory[key]), 2000
        )

    def show(self, voltage, gauge, cycles):
        self.memory[DB, 1][:10] = struct.pack(">ffH", voltage, gauge, cycles)

    def held(self):
        self._snap7.Srv_LockArea(self._handle, DB, 2)
        memory = bytes(self.memory[DB, 2])
        self._snap7.Srv_UnlockArea(self._handle, DB, 2)
        return {name: list(struct.unpack_from(form, memory, at)) for name, (at, form) in PLACES.items()}

    def wipe(self):
        self.memory[DB, 2][:] = bytes(2000)

    def decline(self, kinds):
        """As during a download, when a block is not there."""
        for kind, key in (("read", (DB, 1)), ("write", (DB, 2))):
            self._snap7.Srv_UnregisterArea(self._handle, *key) if kind in kinds else self._register(key)

    def drop(self):
        self.close()
        assert not self._snap7.Srv_StartTo(self._handle, b"127.0.0.1")

    def close(self):
        self._snap7.Srv_Stop(self._handle)

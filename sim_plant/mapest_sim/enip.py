"""The simulated pump as a Logix controller. It knows just enough of CIP to read and write whole numbers
and reals by name."""

import itertools
import logging
import socket
import socketserver
import struct
import threading
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

from mapest.errors import MapestError
from mapest_sim.feed import Row

log = logging.getLogger(__name__)
REGISTER, UNCONNECTED, CONNECTED = 0x65, 0x6F, 0x70  # EtherNet/IP's commands
SEVERAL, READ, WRITE = 0x0A, 0x4C, 0x4D  # CIP's services
NO_SUCH_TAG, NOT_SUPPORTED, OTHER = 0x04, 0x08, 0xFF
DINT, REAL = 0xC4, 0xCA
FORMATS = {DINT: "i", REAL: "f"}


def reply(service: int, status: int = 0, data: bytes = b"") -> bytes:
    return bytes([service | 0x80, 0, status, 0]) + data


def _name_and_index(path: bytes) -> tuple[str, int]:
    names, index = [], 0
    while path:
        if path[0] == 0x91:
            names.append(path[2 : 2 + path[1]].decode("latin-1").lower())
            path = path[2 + path[1] + path[1] % 2 :]
        else:
            index, path = (path[1], path[2:]) if path[0] == 0x28 else (2**16, b"")
    return ".".join(names), index


class Controller(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, host: str, port: int) -> None:
        super().__init__((host, port), socketserver.BaseRequestHandler)
        self.tags: dict[str, tuple[int, list[float]]] = {
            name: (REAL, [0.0]) for name in ("pump.voltage", "pump.gauge", "level")
        }
        self.tags |= {name: (DINT, [0]) for name in ("program:main.cycles", "status", "heartbeat")}
        self.tags["gainmap"] = REAL, [0.0] * 10
        self.lock = threading.RLock()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def finish_request(self, request: Any, client_address: Any) -> None:
        with suppress(OSError, struct.error, IndexError):
            while len(head := request.recv(24, socket.MSG_WAITALL)) == 24:
                command, length = struct.unpack_from("<HH", head)
                body = request.recv(length, socket.MSG_WAITALL)
                if command == CONNECTED:
                    with self.lock:
                        answer = self.answer(body[22:])
                    body = body[:18] + struct.pack("<H", len(answer) + 2) + body[20:22] + answer
                elif command == UNCONNECTED:  # opening or closing a connection
                    answer = reply(body[16], 0, bytes(26))
                    body = body[:14] + struct.pack("<H", len(answer)) + answer
                elif command != REGISTER:
                    return
                request.sendall(struct.pack("<HHII", command, len(body), 1, 0) + head[12:] + body)

    def answer(self, request: bytes) -> bytes:
        service, end = request[0], 2 + 2 * request[1]
        if service != SEVERAL:
            return self.access(service, *_name_and_index(request[2:end]), request[end:])
        data = request[end:]
        (count,) = struct.unpack_from("<H", data)
        starts = [*struct.unpack_from(f"<{count}H", data, 2), len(data)]
        answers = [self.answer(data[start:stop]) for start, stop in itertools.pairwise(starts)]
        places = itertools.accumulate(map(len, answers[:-1]), initial=2 + 2 * count)
        return reply(service, 0, struct.pack(f"<{count + 1}H", count, *places) + b"".join(answers))

    def access(self, service: int, name: str, index: int, data: bytes) -> bytes:
        if service not in (READ, WRITE) or name not in self.tags:
            return reply(service, NO_SUCH_TAG if service in (READ, WRITE) else NOT_SUPPORTED)
        (kind, values), (count,) = self.tags[name], struct.unpack_from("<H", data, 2 * (service == WRITE))
        form = f"<{count}{FORMATS[kind]}"
        if index + count > len(values) or (service == WRITE and data[0] != kind):
            return reply(service, OTHER)
        if service == READ:
            return reply(service, 0, bytes([kind, 0]) + struct.pack(form, *values[index : index + count]))
        values[index : index + count] = struct.unpack_from(form, data, 4)
        return reply(service)

    def show(self, voltage: float, gauge: float, cycles: int) -> None:
        with self.lock:
            self.tags["pump.voltage"][1][0], self.tags["pump.gauge"][1][0] = voltage, gauge
            self.tags["program:main.cycles"][1][0] = cycles % 2**31


async def serve(rows: AsyncIterator[tuple[float, Row]], host: str, port: int) -> None:
    try:
        controller, cycles = Controller(host, port), itertools.count()
    except OSError:
        raise MapestError(f"cannot listen on {host}:{port}") from None
    log.info("Logix controller on %s:%d", host, port)
    async for _, row in rows:
        controller.show(row["voltage"], row["gauge"], next(cycles))

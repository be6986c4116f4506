"""A Modbus TCP device whose faults a test can set. It knows the functions 3 and 16."""

import socket
import socketserver
import struct
import threading
from contextlib import suppress

PLACES = {"level": (100, ">f"), "status": (102, ">H"), "heartbeat": (103, ">H"), "gain_map": (110, ">10f")}
TOML = """modbus.host = "127.0.0.1"
modbus.port = {port}
modbus.timeout = 0.5
read.voltage = {{ register = 0, type = "float32" }}
read.gauge = {{ register = 2, type = "float32" }}
write.level = {{ register = 100, type = "float32" }}
write.status = {{ register = 102, type = "uint16" }}
write.heartbeat = {{ register = 103, type = "uint16" }}
write.gain_map = {{ register = 110, type = "float32" }}
"""


class Server:
    def __init__(self, _folder, exception=4, watched=True):
        self._memory, self._declined, self._clients, self._exception = bytearray(400), set(), set(), exception
        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), self._serve)
        self._server.daemon_threads = True
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        self.toml = TOML.format(port=self._server.server_address[1])
        self.toml += 'modbus.alive = { register = 4, type = "uint16" }\n' * watched

    def _serve(self, client, *_):
        self._clients.add(client)
        with suppress(OSError):
            while len(head := client.recv(7, socket.MSG_WAITALL)) == 7:
                answer = self._answer(client.recv(int.from_bytes(head[4:6]) - 1, socket.MSG_WAITALL))
                client.sendall(head[:4] + struct.pack(">HB", len(answer) + 1, head[6]) + answer)
        self._clients.discard(client)

    def _answer(self, request):
        function, first, count = struct.unpack(">BHH", request[:5].ljust(5))
        span = slice(2 * first, 2 * (first + count))
        if {3: "read", 16: "write"}.get(function) in {None, *self._declined}:
            return bytes([function | 0x80, self._exception])
        if function == 3:
            return bytes([3, 2 * count]) + self._memory[span]
        self._memory[span] = request[6:]
        return request[:5]

    def show(self, voltage, gauge, cycles):
        self._memory[:10] = struct.pack(">ffH", voltage, gauge, cycles)

    def held(self):
        memory = bytes(self._memory)
        return {name: list(struct.unpack_from(form, memory, 2 * at)) for name, (at, form) in PLACES.items()}

    def wipe(self):
        self._memory[200:] = bytes(200)

    def decline(self, kinds):
        self._declined = set(kinds)

    def drop(self):
        for client in list(self._clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._server.shutdown()
        self.drop()
        self._server.server_close()

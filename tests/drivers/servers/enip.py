"""The simulated Logix controller, with faults that a test can set."""

import socket
from contextlib import suppress

from mapest_sim.enip import READ, Controller, reply

NAMES = {"level": "level", "status": "status", "heartbeat": "heartbeat", "gain_map": "gainmap"}
STATE_CONFLICT = 0x10
TOML = """enip.host = "127.0.0.1"
enip.port = {port}
enip.timeout = 0.5
enip.alive = "Program:Main.Cycles"
read.voltage.tag = "Pump.Voltage"
read.gauge.tag = "Pump.Gauge"
write.level.tag = "Level"
write.status.tag = "Status"
write.heartbeat.tag = "Heartbeat"
write.gain_map.tag = "GainMap"
"""


class Server(Controller):
    def __init__(self, _folder):
        self._declined, self._clients = set(), []
        super().__init__("127.0.0.1", 0)
        self.toml = TOML.format(port=self.server_address[1])

    def finish_request(self, request, client_address):
        self._clients.append(request)
        super().finish_request(request, client_address)

    def access(self, service, *arguments):
        declined = ("read" if service == READ else "write") in self._declined
        return reply(service, STATE_CONFLICT) if declined else super().access(service, *arguments)

    def held(self):
        with self.lock:
            return {name: list(self.tags[tag][1]) for name, tag in NAMES.items()}

    def wipe(self):
        with self.lock:
            for _, values in map(self.tags.get, NAMES.values()):
                values[:] = [0] * len(values)

    def decline(self, kinds):
        self._declined = set(kinds)

    def drop(self):
        while self._clients:
            with suppress(OSError):
                self._clients.pop().shutdown(socket.SHUT_RDWR)

    def close(self):
        self.shutdown()
        self.drop()
        self.server_close()

"""Publishing the daemon's messages."""

from typing import Any

import msgpack
import zmq

from mapest.estimate import Estimate
from mapest.protocol import wire
from mapest.protocol.transport import Socket

MORE = int(zmq.SNDMORE)  # arithmetic on the enum would cost a microsecond a frame


class Outlet:
    def __init__(self, name: str, socket: Socket) -> None:
        self._name, self._socket = name, socket
        self._state, self._offset = wire.topic(name, "state"), wire.topic(name, "offset")
        self._pack = msgpack.Packer().pack
        self.recording = False
        """Whether anyone has asked for the samples by their topic's full name."""

    def publish(self, kind: str, body: dict[str, Any]) -> None:
        self._send(wire.topic(self._name, kind), body)

    def publish_estimate(self, estimate: Estimate, t: float, seq: int, status: str, age: float) -> None:
        state = {
            "t": t,
            "seq": seq,
            "status": status,
            "age": age,
            "values": estimate.values,
            "sd": estimate.sd,
        }
        self._send(self._state, state | {"signals": estimate.signals})
        self._send(self._offset, {"t": t, "values": estimate.offsets, "sd": estimate.offset_sd})

    def _send(self, topic: bytes, body: dict[str, Any]) -> None:
        packed = self._pack(body)
        self._socket.send(topic, MORE)
        self._socket.send(packed)

    def has_new_subscriber(self) -> bool:
        found = False
        for _ in range(100):
            if not self._socket.poll(0):
                break
            event = self._socket.recv()
            found |= event[:1] == b"\x01"
            if event[1:] == wire.topic(self._name, wire.RECORDED):
                self.recording = event[:1] == b"\x01"
        return found

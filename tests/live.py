"""The real daemon in a process of its own, spoken to with pyzmq and msgpack alone."""

import os
import signal
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import msgpack
import zmq

from mapest_sim.sandbox import on_free_ports

PUMP = (Path(__file__).parents[1] / "config" / "pump.toml").read_text(encoding="utf-8")
PATIENCE = 240  # seconds; only ends a wait that would never end, and leaves room for a first compilation


def spawn(*arguments, faulty=False, **options):
    program = [Path(__file__).parent / "daemon" / "faulty.py"] if faulty else ["-m", "mapest"]
    return subprocess.Popen([sys.executable, *program, *map(str, arguments)], **options)


class Daemon:
    def __init__(self, folder):
        self.folder, self.path, self.log_path = folder, folder / "plant.toml", folder / "daemon.log"
        self.context, self.process, self.sockets, self.helpers = zmq.Context(), None, [], []
        self.write(PUMP)
        self.seq = 0

    def write(self, text):
        """A new plant file on new ports. `text` has the default endpoints, or no [service] at all."""
        if "[service]" not in text:
            text += "\n" + PUMP[PUMP.index("[service]") :]
        self.path.write_text(on_free_ports(text), encoding="utf-8")
        return self

    @property
    def text(self):
        return self.path.read_text(encoding="utf-8")

    @property
    def log(self):
        return self.log_path.read_text()

    def edit(self, old, new):
        assert old in self.text
        self.path.write_text(self.text.replace(old, new), encoding="utf-8")
        return self

    def configure(self, line):
        """Add a line to [service]."""
        return self.edit("[service]", f"[service]\n{line}")

    def launch(self, *arguments, env=None, **options):
        with self.log_path.open("a") as log:
            environment = os.environ | (env or {})
            self.process = spawn("serve", self.path, *arguments, stderr=log, env=environment, **options)
        plant = tomllib.loads(self.text)
        self.name, service = plant["name"], plant["service"]
        self.addresses = {
            role: next(iter(service[role].values())) for role in ("samples", "estimates", "control")
        }
        return self

    def start(self, *arguments, **options):
        self.launch(*arguments, **options)
        self.subscriber, self.publisher = self.socket(zmq.SUB, "estimates"), self.socket(zmq.XPUB, "samples")
        self.subscriber.subscribe(f"{self.name}/".encode())
        self.status()
        assert self.publisher.poll(1000 * PATIENCE)
        self.publisher.recv()
        return self

    def socket(self, kind, role, **options):
        socket = self.context.socket(kind)
        for option, value in {"linger": 0, "hwm": 0, **options}.items():
            setattr(socket, option, value)
        socket.connect(self.addresses[role])
        self.sockets.append(socket)
        return socket

    def beside(self, *arguments, **options):
        """Another mapest command, which ends with the test."""
        self.helpers.append(spawn(*arguments, **options))
        return self.helpers[-1]

    def send(self, values, **body):
        self.publisher.send_multipart(
            [f"{self.name}/sample".encode(), msgpack.packb({"values": values, **body})]
        )

    def expect(self, kind, condition=lambda body: True, timeout=PATIENCE):
        deadline, last = time.monotonic() + timeout, None
        while time.monotonic() < deadline:
            if not self.subscriber.poll(100):
                assert self.process.poll() is None, self.log
                continue
            topic, frame = self.subscriber.recv_multipart()
            if topic.decode() == f"{self.name}/{kind}" and condition(last := msgpack.unpackb(frame)):
                return last
        raise AssertionError(f"no such {kind}; the last was {last}\n{self.log}")

    def status(self, condition=lambda body: True):
        return self.expect("status", condition)

    def ask(self, values, t=None):
        self.seq += 1
        self.send(values, t=self.seq - 1 if t is None else t, seq=self.seq)
        return self.expect("state", lambda body: body["seq"] == self.seq)

    def feed(self, rows):
        return [self.ask(row) for row in rows]

    def present_map(self):
        self.subscriber.subscribe(f"{self.name}/map".encode())
        return self.expect("map")

    def suspend(self):
        """Returns once the process has really stopped. SIGCONT lets it go on."""
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED)

    def stop(self, kill=False):
        self.process.kill() if kill else self.process.terminate()
        while self.sockets:
            self.sockets.pop().close()
        return self.process.wait(PATIENCE)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in filter(None, [self.process, *self.helpers]):
            process.kill()
            process.communicate()
        self.context.destroy(linger=0)

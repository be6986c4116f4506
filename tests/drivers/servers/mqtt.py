"""Mosquitto, with a client that plays the plant. The access list declines, and a takeover drops."""

import getpass
import json
import signal
import socket
import subprocess
import threading
import time

from paho.mqtt.client import CallbackAPIVersion, Client

from mapest_sim.sandbox import free_ports
from tests.support import program, wait_for

ZEROS = {"level": [0], "status": [0], "heartbeat": [0], "gain_map": [0] * 10}


class Server:
    def __init__(self, folder):
        (self.port,), self.rules, self.last = free_ports(1), folder / "mosquitto.acl", dict(ZEROS)
        self.toml = (
            f'mqtt.host = "127.0.0.1"\nmqtt.port = {self.port}\nmqtt.timeout = 0.5\n'
            'mqtt.client_id = "bridge"\nmqtt.alive.topic = "in/pump"\nmqtt.alive.field = "cycles"\n'
        )
        for name in ("voltage", "gauge"):
            self.toml += f'read.{name}.topic = "in/pump"\nread.{name}.field = "{name}"\n'
            self.toml += f'read.{name}.time_field = "t"\n'
        self.toml += "".join(f'write.{name}.topic = "out/{name}"\n' for name in ZEROS)
        self._allow(set())
        (settings := folder / "mosquitto.conf").write_text(
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\nuser {getpass.getuser()}\n"
            f"acl_file {self.rules}\nlog_dest none\nset_tcp_nodelay true\n"
        )
        self.broker = subprocess.Popen([program("mosquitto"), "-c", settings])
        wait_for(self._listens)
        self.client, ready = Client(CallbackAPIVersion.VERSION2), threading.Event()
        self.client.username_pw_set("plant")
        self.client.on_message, self.client.on_subscribe = self._take, lambda *_: ready.set()
        self.client.connect("127.0.0.1", self.port)
        self.client.subscribe("out/#")
        self.client.loop_start()
        assert ready.wait(60)

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def _allow(self, kinds):
        topics = {"read": "in/#", "write": "out/#"}
        rules = "".join(f"topic {kind} {topic}\n" for kind, topic in topics.items() if kind not in kinds)
        self.rules.write_text(f"{rules}user plant\ntopic readwrite #\n")

    def _take(self, _client, _data, message):
        value = json.loads(message.payload)
        self.last[message.topic.removeprefix("out/")] = value if isinstance(value, list) else [value]

    def publish(self, topic, body, retain=False):
        self.client.publish(topic, json.dumps(body), qos=1, retain=retain).wait_for_publish(60)

    def show(self, voltage, gauge, cycles):
        self.publish("in/pump", {"t": time.time(), "voltage": voltage, "gauge": gauge, "cycles": cycles})

    def held(self):
        return dict(self.last)

    def wipe(self):
        self.last.update(ZEROS)

    def decline(self, kinds):
        self._allow(kinds)
        self.broker.send_signal(signal.SIGHUP)
        for _ in range(2):  # the broker reloads between two turns of its loop
            self.publish("turn", 0)

    def drop(self):
        twin = Client(CallbackAPIVersion.VERSION2, "bridge")
        twin.connect("127.0.0.1", self.port)
        wait_for(lambda: twin.loop(0.05) or twin.is_connected())
        twin.disconnect()

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()
        self.broker.terminate()
        self.broker.wait()

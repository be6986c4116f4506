"""A device, a bridge and a daemon, with the pump sped up so that it is learned in seconds."""

import json
import socket
import struct
import subprocess
import time
from pathlib import Path

import numpy as np
import paho.mqtt.client as paho
import snap7
from asyncua.sync import Client
from pylogix import PLC
from pymodbus.client import ModbusTcpClient

from mapest_sim.sandbox import free_ports
from mapest_sim.scores import VOLTAGES, map_error
from tests.support import CONFIG, program, wait_for

SPEED = 50
DEFAULT_PORTS = {"modbus": "5020", "opcua": "4840", "mqtt": "1883", "s7": "1102", "enip": "44818"}


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def start_broker(daemon, port, settings="allow_anonymous true"):
    path = daemon.folder / "mosquitto.conf"
    path.write_text(f"user root\nlistener {port} 127.0.0.1\n{settings}\n")
    daemon.helpers.append(subprocess.Popen([program("mosquitto"), "-c", path], stderr=subprocess.DEVNULL))
    wait_for(lambda: listening(port))
    return daemon.helpers[-1]


def mqtt_client(port):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", port)
    return client


def next_payload(port, topic, accept=lambda body: True):
    client, found = mqtt_client(port), []
    client.on_message = lambda _client, _data, message: found.append(json.loads(message.payload))
    client.subscribe(topic)
    wait_for(lambda: client.loop(0.05) == 0 and any(map(accept, found)))
    client.disconnect()
    return next(filter(accept, found))


def resident_kib(process):
    return int(Path(f"/proc/{process.pid}/status").read_text().split("VmRSS:")[1].split()[0])


def curve_error(values):
    return map_error(np.interp(VOLTAGES, np.linspace(2, 10, 10), values))


class Chain:
    def __init__(self, daemon, protocol):
        self.daemon, self.protocol, (self.port,) = daemon, protocol, free_ports(1)
        daemon.edit("step = 1.0", f"step = {1 / SPEED}").edit("area = 0.0154", f"area = {0.0154 / SPEED}")
        # A busy test machine polls late now and then, which acts as noise.
        daemon.edit("noise = 1e-4", "noise = 3e-3").edit("noise = 2e-3", "noise = 3e-3").edit(
            '"dual"', '"joint"'
        )
        self.file, self.log_path = daemon.folder / "bridge.toml", daemon.folder / "bridge.log"
        text = (CONFIG / f"bridge_{protocol}.toml").read_text()
        self.file.write_text(
            text.replace("pump.toml", "plant.toml").replace(DEFAULT_PORTS[protocol], str(self.port))
        )

    def edit(self, old, new):
        assert old in self.file.read_text()
        self.file.write_text(self.file.read_text().replace(old, new))
        return self

    def simulate(self):
        return self.daemon.beside("sim", self.daemon.path, f"--{self.protocol}", self.port, "--speed", SPEED)

    def start_device(self):
        """The process that the bridge connects to."""
        self.device = start_broker(self.daemon, self.port) if self.protocol == "mqtt" else self.simulate()
        wait_for(lambda: listening(self.port))
        return self

    def start_bridge(self):
        with self.log_path.open("a") as log:
            self.bridge = self.daemon.beside("bridge", self.file, stderr=log)
        return self

    def written(self):
        """What the device has been told: level, status, heartbeat and the map."""
        if self.protocol == "mqtt":
            state = next_payload(self.port, "mapest/box1/pump/state")
            chart = next_payload(self.port, "mapest/box1/pump/map/gain")
            return (
                next_payload(self.port, "plant/level_estimate"),
                int(state["status"] != "ok"),
                state["seq"],
                chart["values"],
            )
        if self.protocol == "opcua":
            with Client(f"opc.tcp://127.0.0.1:{self.port}") as client:
                return [
                    client.get_node(f"ns=2;s={name}").read_value()
                    for name in ("Level", "Status", "Heartbeat", "GainMap")
                ]
        if self.protocol == "enip":
            with PLC("127.0.0.1", port=self.port) as plc:
                tags = ("Level", 1), ("Status", 1), ("Heartbeat", 1), ("GainMap", 10)
                return [plc.Read(*tag).Value for tag in tags]
        if self.protocol == "s7":
            client = snap7.Client().connect("127.0.0.1", 0, 1, self.port)
            level, status, beats, *chart = struct.unpack(">fhh10f", client.db_read(2, 0, 48))
            client.disconnect()
            return level, status, beats, chart
        with ModbusTcpClient("127.0.0.1", port=self.port) as client:
            words = np.array(client.read_holding_registers(100, count=30).registers, ">u2")
        return words[:2].view(">f4")[0], words[2], words[3], words[10:].view(">f4")

    def wait_until(self, status):
        """Until the daemon says so, in a message from now on."""
        since = time.time()
        return self.daemon.status(
            lambda body: body["status"] == status and body["t"] + (body["age"] or 0) > since
        )

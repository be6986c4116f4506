"""MQTT, on paho-mqtt. The bridge's own thread drives the client, so no hidden queue can build up."""

import json
import select
import ssl
import time
from contextlib import suppress
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from mapest.client import Message
from mapest.errors import KeyProblem
from mapest.findings import Finding
from mapest_drivers import payloads
from mapest_drivers.config import Config
from mapest_drivers.driver import Driver, Reading, Refused, Unreachable

MOST_AT_ONCE = 1000  # packets per call of `read`
WAIT = 0.005  # seconds
AWAY = Finding("offline", None, None, "the bridge is not connected")
OFFLINE = json.dumps(
    {"status": "offline", "reasons": [AWAY.text], "fit": "unknown", "findings": [AWAY._asdict()]}
)
BAD_LOGIN = (134, 135)


class MqttDriver(Driver):
    POLLED = False

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        assert config.file.mqtt
        self._broker = broker = config.file.mqtt
        self._port = broker.port or (8883 if broker.tls else 1883)
        for name, tag in config.write.items():
            if set("#+") & set(str(tag.topic)) or any(
                paho.topic_matches_sub(str(read.topic), str(tag.topic)) for read in config.read.values()
            ):
                raise KeyProblem(
                    f"write.{name}.topic", "must have no wildcard, and not be a topic that is read"
                )
        self._client = client = paho.Client(CallbackAPIVersion.VERSION2, broker.client_id)
        client.connect_timeout = broker.timeout
        client.on_connect = lambda _client, _data, _flags, code, _properties: self._answers.append([code])
        client.on_subscribe = lambda _client, _data, _id, codes, _properties: self._answers.append(codes)
        client.on_message = lambda _client, _data, message: self._take(message)
        if broker.user:
            client.username_pw_set(
                broker.user, broker.password.reveal(config.folder) if broker.password else None
            )
        if broker.tls:
            self._use_tls()
        if broker.publish:
            client.will_set(f"{broker.publish}/status", OFFLINE, qos=1, retain=True)
        self._answers: list[list[Any]] = []
        self._readings: dict[float | None, Reading] = {}

    def _use_tls(self) -> None:
        keys = ("ca", "certificate", "private_key")
        files: list[Any] = [
            name and str(self.config.existing_file(key, name))
            for key in keys
            for name in [getattr(self._broker, key)]
        ]
        try:
            self._client.tls_set(*files)
        except ssl.SSLError as error:
            raise KeyProblem("mqtt", f"its certificates cannot be loaded: {error}") from None

    @property
    def address(self) -> str:
        return f"MQTT broker at {self._broker.host}:{self._port}"

    def connect(self) -> None:
        self._answers.clear()
        self._readings.clear()
        try:
            self._client.connect(self._broker.host, self._port, self._broker.keepalive)
        except ssl.SSLCertVerificationError as error:
            raise Refused(
                f"its certificate is not trusted ({error.verify_message}); check mqtt.ca and mqtt.host"
            ) from None
        except (OSError, UnicodeError) as error:
            raise Unreachable(f"cannot connect: {error}") from None
        if (code := self._answer()).is_failure:
            raise (Refused if code.value in BAD_LOGIN else Unreachable)(f"the login was refused: {code}")
        for topic in {str(tag.topic) for tag in self.config.read.values()}:
            try:
                self._client.subscribe(topic)
            except ValueError:
                raise Refused(f'"{topic}" is not a valid topic filter') from None
            if self._answer().is_failure:
                raise Refused(f'the subscription to "{topic}" was refused')

    def _answer(self) -> Any:
        deadline = time.monotonic() + self._broker.timeout
        while not self._answers:
            code = self._client.loop(0.05)
            if not self._answers and (code or time.monotonic() > deadline):
                raise Unreachable("no answer to the login; are the port and mqtt.tls right?")
        return self._answers.pop()[0]

    def close(self) -> None:
        """Close the socket without an MQTT disconnect, so that the broker publishes the last will."""
        if connection := self._client.socket():
            with suppress(OSError):
                connection.close()

    def read(self) -> list[Reading]:
        for turn in range(MOST_AT_ONCE):
            if code := self._client.loop(0 if turn else WAIT):
                raise Unreachable(f"the connection was lost: {paho.error_string(code)}")
            connection: Any = self._client.socket()
            if not (
                connection
                and (select.select([connection], [], [], 0)[0] or getattr(connection, "pending", int)())
            ):
                break
        readings, self._readings = list(self._readings.values()), {}
        return readings

    def _take(self, message: paho.MQTTMessage) -> None:
        """A burst of messages without times of their own is merged, as only the last is fresh."""
        for name, tag in self.config.read.items():
            if not paho.topic_matches_sub(str(tag.topic), message.topic):
                continue
            stamp, raw, note = None, None, ""
            try:
                stamp = (
                    payloads.as_time(payloads.pick(message.payload, tag.time_field))
                    if tag.time_field
                    else None
                )
                raw = payloads.as_number(payloads.pick(message.payload, tag.field))
            except ValueError as error:
                note = str(error)
            reading = self._readings.setdefault(stamp, Reading({}, time.time() if stamp is None else stamp))
            if message.retain and not tag.retained:
                reading.notes[name] = f"only a retained value of unknown age: {raw}"
            else:
                reading.raw[name] = raw
                reading.notes |= {name: note} if note else {}

    def write(self, name: str, raw: list[float]) -> None:
        numbers = [int(value) if float(value).is_integer() and abs(value) < 2**53 else value for value in raw]
        self._publish(
            str(self.config.write[name].topic), numbers if len(raw) > 1 else numbers[0], retain=False
        )

    def report(self, message: Message) -> None:
        if self._broker.publish and message.topic != "offset":
            leaf = f"map/{message.body['name']}" if message.topic == "map" else message.topic
            self._publish(f"{self._broker.publish}/{leaf}", message.body, retain=message.topic != "state")

    def _publish(self, topic: str, body: Any, retain: bool) -> None:
        if (
            not self._client.want_write()
        ):  # paho's queue has no bound, so nothing is added while it is stalled
            self._client.publish(topic, json.dumps(body), retain=retain)


DRIVER = MqttDriver

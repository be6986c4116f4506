"""MQTT, on paho-mqtt. The bridge's own thread drives the client, so no hidden queue can build up."""

import json
import logging
import math
import re
import select
import ssl
import struct
import time
from contextlib import suppress
from typing import Any
from zoneinfo import ZoneInfo

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from mapest.client import Message
from mapest.errors import KeyProblem
from mapest.findings import Finding
from mapest_drivers import payloads
from mapest_drivers.config import Config
from mapest_drivers.device_clock import DeviceClock
from mapest_drivers.driver import Declined, Driver, Reading, Refused, Unreachable
from mapest_drivers.gathering import Gatherer
from mapest_drivers.mqtt_tls import tls_context

log = logging.getLogger(__name__)
MOST_AT_ONCE = 1000  # packets per call of `read`
MOST_UNANSWERED = 20  # publications; paho would queue any more
WAIT = 0.005  # seconds
AWAY = Finding("offline", None, None, "the bridge is not connected")
OFFLINE = json.dumps(
    {"status": "offline", "reasons": [AWAY.text], "fit": "unknown", "findings": [AWAY._asdict()]}
)
BAD_LOGIN = (134, 135)


def _unshared(topic: str) -> str:
    """The messages of a shared subscription come without its prefix."""
    return re.sub(r"^\$(share/[^/]+|queue)/", "", topic)


class MqttDriver(Driver):
    POLLED = HOLDS = False

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        assert config.file.mqtt
        self._broker = broker = config.file.mqtt
        self._port = broker.port or (8883 if broker.tls else 1883)
        for name, tag in config.write.items():
            if set("#+") & set(str(tag.topic)) or any(
                paho.topic_matches_sub(_unshared(str(read.topic)), str(tag.topic))
                for read in config.read.values()
            ):
                raise KeyProblem(
                    f"write.{name}.topic", "must have no wildcard, and not be a topic that is read"
                )
        self._password = broker.password.reveal(config.folder) if broker.password else None
        self._tls = tls_context(config) if broker.tls else None
        self._client = self._new_client(paho.MQTTv5)
        self._unanswered: dict[int, str] = {}
        self._passed_over: set[str] = set()
        self._window = 0
        self._newest: dict[str, float] = {}
        self._behind: set[str] = set()
        self._noted: float | None = None
        self._answers: list[list[Any]] = []
        self._readings: dict[float | None, Reading] = {}
        self._clock, self._gatherer, self._stamp_due = DeviceClock(), Gatherer(config), 0.0
        self._zoneless: set[str] = set()

    def _new_client(self, version: MQTTProtocolVersion) -> paho.Client:
        """Each connection has its own, because paho would resend what the last one left unanswered."""
        broker = self._broker
        client = paho.Client(
            CallbackAPIVersion.VERSION2, broker.client_id, protocol=version, reconnect_on_failure=False
        )
        client.connect_timeout = broker.timeout
        client.on_connect = lambda _client, _data, _flags, code, limits: self._greeted(code, limits)
        client.on_subscribe = lambda _client, _data, _id, codes, _properties: self._answers.append(codes)
        client.on_publish = lambda _client, _data, number, code, _properties: self._answered(number, code)
        client.on_message = lambda _client, _data, message: self._take(message)
        if broker.user:
            client.username_pw_set(broker.user, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        if broker.publish:
            client.will_set(f"{broker.publish}/status", OFFLINE, qos=1, retain=True)
        return client

    def _greeted(self, code: Any, limits: Any) -> None:
        tells = self._client.protocol == paho.MQTTv5 and getattr(limits, "MaximumQoS", None) != 0
        self._window = min(getattr(limits, "ReceiveMaximum", 65535), MOST_UNANSWERED) if tells else 0
        if not (tells or code.is_failure):
            self.altered.clear()
        self._answers.append([code])

    def _answered(self, number: int, code: Any) -> None:
        if (name := self._unanswered.pop(number, None)) is None:
            return
        if code.is_failure and name not in self.altered:
            log.warning("write.%s: the broker does not pass it on: %s", name, code)
        (self.altered.add if code.is_failure else self.altered.discard)(name)

    @property
    def address(self) -> str:
        return f"MQTT broker at {self._broker.host}:{self._port}"

    def connect(self) -> None:
        self._readings.clear()
        stamped = any(tag.time_field for tag in self.config.read.values())
        self._stamp_due = time.monotonic() + self.config.plant.stale_after * stamped
        if self._log_in(paho.MQTTv5) and (failure := self._log_in(paho.MQTTv311)):
            raise failure
        for topic in {str(tag.topic) for tag in self.config.read.values()}:
            try:
                self._client.subscribe(topic)
            except ValueError:
                raise Refused(f'"{topic}" is not a valid topic filter') from None
            if self._answer().is_failure:
                raise Refused(f'the subscription to "{topic}" was refused')

    def _log_in(self, version: MQTTProtocolVersion) -> Unreachable | None:
        """Gives a failure that the version may have caused, and raises any other."""
        self.close()
        self._answers.clear()
        self._unanswered.clear()
        self._client = self._new_client(version)
        try:
            self._client.connect(self._broker.host, self._port, self._broker.keepalive)
        except ssl.SSLCertVerificationError as error:
            raise Refused(
                f"its certificate is not trusted ({error.verify_message}); check mqtt.ca and mqtt.host"
            ) from None
        except (OSError, UnicodeError) as error:
            raise Unreachable(f"cannot connect: {error}") from None
        try:
            code = self._answer()
        except Unreachable as error:
            return error
        except (ValueError, KeyError, IndexError, struct.error):  # paho's, at an answer of another version
            return Unreachable("the answer to the login is not understood")
        if code.value in BAD_LOGIN:
            raise Refused(f"the login was refused: {code}")
        return Unreachable(f"the login was refused: {code}") if code.is_failure else None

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
                raise Unreachable(f"the connection was lost: {paho.error_string(code).rstrip('.')}")
            connection: Any = self._client.socket()
            if not (
                connection
                and (select.select([connection], [], [], 0)[0] or getattr(connection, "pending", int)())
            ):
                break
        return self._collected()

    def _take(self, message: paho.MQTTMessage) -> None:
        """A burst of messages without times of their own is merged, as only the last is fresh."""
        for name, tag in self.config.read.items():
            if not paho.topic_matches_sub(_unshared(str(tag.topic)), message.topic):
                continue
            stamp, raw, note = None, None, ""
            try:
                stamp = self._time_of(name, message.payload) if tag.time_field else None
                if tag.quality_field:
                    payloads.check_quality(payloads.pick(message.payload, tag.quality_field), tag.good)
                raw = payloads.as_number(payloads.pick(message.payload, tag.field))
            except ValueError as error:
                note = str(error)
            stamp = None if message.retain else stamp  # a retained value holds now, whenever it was set
            if stamp is not None:
                if self._is_resent(name, stamp):
                    continue
                if stamp != self._noted:  # the tags of one sample are one look at the clock
                    self._clock.note(stamp, time.monotonic())
                    self._noted = stamp
            reading = self._readings.setdefault(stamp, Reading({}, 0.0 if stamp is None else stamp))
            if message.retain and not tag.retained:
                reading.notes[name] = f"only a retained value of unknown age: {raw}"
            else:
                reading.raw[name] = raw
                reading.notes |= {name: note} if note else {}

    def _is_resent(self, name: str, stamp: float) -> bool:
        """One step back in time is an old message. If the next is behind too, the clock was set."""
        if stamp < self._newest.get(name, stamp) and name not in self._behind:
            self._behind.add(name)
            return True
        self._behind.discard(name)
        self._newest[name] = stamp
        return False

    def _time_of(self, name: str, payload: bytes | bytearray) -> float:
        given, zone = payloads.pick(payload, self.config.read[name].time_field), self._broker.zone
        stamp = payloads.as_time(given, ZoneInfo(zone) if zone else None)
        if not zone and name not in self._zoneless and payloads.lacks_zone(given):
            self._zoneless.add(name)
            text = "read.%s: the time %.40r names no zone, so this machine's (%s) is assumed; set mqtt.zone"
            log.warning(text, name, given, time.strftime("%Z"))
        return stamp

    def _collected(self) -> list[Reading]:
        """A value without a time gets that of its arrival, on the clock of the values that have one."""
        readings, self._readings, now = self._readings, {}, time.monotonic()
        if None in readings:
            if self._clock.is_known:
                readings[None].t = self._clock.to_stamp(now)
            elif now < self._stamp_due:
                self._readings[None] = readings.pop(None)
            else:
                readings[None].t = time.time()
        return self._gatherer.take(list(readings.values()), now)

    def write(self, name: str, raw: list[float]) -> None:
        numbers = [int(value) if float(value).is_integer() and abs(value) < 2**53 else value for value in raw]
        topic = str(self.config.write[name].topic)
        payload, qos, expiry = json.dumps(numbers if len(raw) > 1 else numbers[0]), 0, None
        if not self._client.want_write():
            if self._may_ask(name):
                qos, expiry = 1, Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
                expiry.MessageExpiryInterval = math.ceil(self.config.plant.stale_after)
            sent = self._client.publish(topic, payload, qos, properties=expiry)
            if qos:
                self._unanswered[sent.mid] = name
            if not sent.rc:
                return
        raise Declined(f"write.{name}: the broker takes nothing at present")

    def _may_ask(self, name: str) -> bool:
        """Whether there is room to ask for the broker's answer. Tags that found none go first next time."""
        if name in self._unanswered.values():
            return False
        reserved = 0 if name in self._passed_over else len(self._passed_over)
        room = len(self._unanswered) + reserved < self._window
        (self._passed_over.discard if room else self._passed_over.add)(name)
        return room

    def report(self, message: Message) -> None:
        if self._broker.publish and message.topic != "offset":
            leaf = f"map/{message.body['name']}" if message.topic == "map" else message.topic
            self._publish(f"{self._broker.publish}/{leaf}", message.body, retain=message.topic != "state")

    def _publish(self, topic: str, body: Any, retain: bool) -> None:
        """paho's queue has no bound, so nothing is added while it is stalled."""
        if not self._client.want_write():
            self._client.publish(topic, json.dumps(body), retain=retain)


DRIVER = MqttDriver

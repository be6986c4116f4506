"""OPC UA: tags as nodes and as elements of arrays."""

import time
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any
from zlib import crc32

from asyncua import ua

from mapest.plant.values import flattened
from mapest_drivers.config import Config
from mapest_drivers.driver import Declined, Driver, Reading, Refused
from mapest_drivers.opcua_nodes import Address
from mapest_drivers.opcua_session import NAMESPACE_TABLE, Session, is_refusal
from mapest_drivers.opcua_time import Sampler

NUMBER_TYPES = {
    "Boolean": "bool",
    "SByte": "int8",
    "Byte": "uint8",
    "Float": "float32",
    "Double": "float64",
} | {f"{sign}Int{bits}": f"{sign.lower()}int{bits}" for sign in ("", "U") for bits in (16, 32, 64)}
ALTERED = ("GoodClamped", "GoodLocalOverride")  # answers to a write whose value does not hold as given
CLOCK = Address.parse("", f"i={ua.ObjectIds.Server_ServerStatus_CurrentTime}")
STATE = Address.parse("", f"i={ua.ObjectIds.Server_ServerStatus_State}")


def _seconds(stamp: datetime) -> float:
    return stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp()


def _halted(state: Any) -> str:
    """A server that does not give its state is not held to have stopped."""
    if not isinstance(state, int) or state == ua.ServerState.Running:
        return ""
    name = next((known.name for known in ua.ServerState if known == state), state)
    return f"the server's state is {name}, not Running"


def _value(result: Any) -> Any:
    if isinstance(result, Refused):
        raise result
    if not result.StatusCode.is_good():
        code = result.StatusCode.name
        raise Refused(code) if is_refusal(code) else Declined(f"quality {code}")
    return result.Value.Value


def _number(value: Any, indices: list[int]) -> float:
    for index in indices if value is not None else ():
        if not isinstance(value, list | bytes):
            raise Refused("the node is no array, or has fewer dimensions than the index")
        if index >= len(value):
            raise Refused(f"there is no element {index} in an array of {len(value)}, counted from 0")
        value = value[index]
    if isinstance(value, list):
        raise Declined('not a number but an array; choose an element with "index"')
    if not isinstance(value, int | float):
        raise Declined(f"not a number but {type(value).__name__}")
    return float(value)


class OpcUaDriver(Driver):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        assert config.file.opcua
        self._server = config.file.opcua
        self._reads = {n: Address.parse(f"{config.key(n)}.node", str(t.node)) for n, t in config.read.items()}
        self._writes = {n: Address.parse(f"write.{n}.node", str(t.node)) for n, t in config.write.items()}
        self.session = Session(config)
        self._sampler = Sampler(config)
        self._variants: dict[tuple[str, Any], Any] = {}

    @property
    def address(self) -> str:
        return self._server.url

    def connect(self) -> None:
        self._variants.clear()
        self._sampler.interrupted()
        self.session.connect()

    def close(self) -> None:
        self.session.close()

    def read(self) -> list[Reading]:
        reading, stamps = Reading({}, time.time()), {}
        results = self._poll([CLOCK, STATE, *self._reads.values()])
        reading.halted = _halted(results[STATE].Value.Value)
        for name, address in self._reads.items():
            try:
                value, index = _value(results[address]), self.config.read[name].index
                if name == self.config.alive and not (index or isinstance(value, int | float)):
                    value = crc32(repr(value).encode())  # a time or a text may show life too
                reading.raw[name] = _number(value, index)
            except Declined as error:
                reading.miss(name, error)
                continue
            if name != self.config.alive and (stamp := results[address].SourceTimestamp):
                stamps[name] = _seconds(stamp)
        clock = results[CLOCK].Value.Value
        self._sampler.select(reading, stamps, _seconds(clock) if isinstance(clock, datetime) else reading.t)
        return [reading]

    def _poll(self, addresses: Iterable[Address]) -> dict[Address, Any]:
        """Each address's DataValue, or the refusal of its namespace. The table of namespaces is read
        along with them, because a server may load a program without ending the session."""
        namespaces = self.session.namespaces
        for _ in range(2):
            known, nodes, results = namespaces.table, {}, {}
            for address in addresses:
                try:
                    nodes[address] = namespaces.resolve(address)
                except Refused as error:
                    results[address] = error
            *values, table = self.session.read([*nodes.values(), NAMESPACE_TABLE])
            self.session.take_namespaces(table)
            if namespaces.table == known:
                for address, value in zip(nodes, values, strict=True):
                    results[address] = value
                    if value.StatusCode.is_good():
                        namespaces.answered(address)
                return results
        raise Declined("read: the server's namespaces keep changing")

    def number_type(self, name: str) -> str:
        return NUMBER_TYPES[self._target(name)[1].name]

    def write(self, name: str, raw: list[float]) -> None:
        node, variant = self._target(name)
        indices = self.config.write[name].index
        items = [bool(item) for item in raw] if variant.name == "Boolean" else raw
        value: Any = items if indices or self.config.sizes[name] > 1 else items[0]
        for _ in indices[1:]:
            value = [value]
        try:
            code = self.session.write(f"write.{name}", node, ua.Variant(value, variant), self._range(name))
        except Declined:
            del self._variants[name, node]  # the node may come back with another type
            raise
        (self.altered.add if code in ALTERED else self.altered.discard)(name)

    def _target(self, name: str) -> tuple[Any, Any]:
        """A written tag's node and its type."""
        what, address = f"write.{name}", self._writes[name]
        try:
            node = self.session.namespaces.resolve(address)
        except Refused as error:
            raise Refused(f"{what}: {error}") from None
        if (name, node) not in self._variants:
            variant = self.session.variant_type(what, node)
            self.session.namespaces.answered(address)
            if variant.name not in NUMBER_TYPES:
                raise Refused(f"{what}: the node holds a {variant.name}, not a number")
            if index_range := self._range(name):
                self._check_range(name, self.session.read_range(what, node, index_range))
            self._variants[name, node] = variant
        return node, self._variants[name, node]

    def _range(self, name: str) -> str | None:
        """The NumericRange (Part 4, 7.27) of a written tag. A map runs on along the last dimension."""
        indices, size = self.config.write[name].index, self.config.sizes[name]
        if not indices:
            return None
        return ",".join(map(str, indices)) + (f":{indices[-1] + size - 1}" if size > 1 else "")

    def _check_range(self, name: str, result: Any) -> None:
        """A server that ignores ranges would replace the whole array with the elements written."""
        what, size, found = f"write.{name}", self.config.sizes[name], result.Value.Value
        if "IndexRange" in result.StatusCode.name:
            raise Refused(f"{what}: the node has no element {self._range(name)}, counted from 0")
        if found is None:
            if "NotReadable" in result.StatusCode.name:
                return
            raise Declined(f"{what}: the array has no value: {result.StatusCode.name}")
        if not isinstance(found, list | bytes):
            raise Refused(f'{what}: the node is no array, so it takes no "index"')
        count = len(found if isinstance(found, bytes) else flattened(found))
        if count < size:
            raise Refused(f"{what}: the array ends within the elements {self._range(name)}, counted from 0")
        if count > size:
            raise Refused(f"{what}: the server cannot address single elements of this array")


DRIVER = OpcUaDriver

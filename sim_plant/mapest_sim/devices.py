"""The simulated pump as a PLC or an OPC UA server, or as an MQTT publisher. All stay on loopback."""

import asyncio
import itertools
import json
import logging
import struct
import time
from collections.abc import AsyncIterator, Iterable
from datetime import UTC, datetime

from mapest.errors import MapestError
from mapest.support.extras import require_extra
from mapest_sim.feed import Row

log = logging.getLogger(__name__)
HOST = "127.0.0.1"


async def _paced(rows: Iterable[Row], step: float) -> AsyncIterator[tuple[float, Row]]:
    epoch, start = time.time(), time.monotonic()
    for index, row in enumerate(rows):
        await asyncio.sleep(start + index * step - time.monotonic())
        yield epoch + index * step, row


async def modbus(rows: Iterable[Row], step: float, port: int) -> None:
    """Registers 0 to 199: the voltage in 0 as int16 of 10 mV, the gauge in 10 as float32, low word first,
    and a counter in 20."""
    require_extra("modbus", "pymodbus")
    from pymodbus.server import ModbusTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice

    server = ModbusTcpServer(SimDevice(1, SimData(0, 200, 0, DataType.REGISTERS)), address=(HOST, port))
    try:
        await server.serve_forever(background=True)
    except RuntimeError:
        raise MapestError(f"cannot listen on {HOST}:{port}") from None
    log.info("Modbus device 1 on %s:%d", HOST, port)
    cycles = itertools.count()
    async for _, row in _paced(rows, step):
        await server.async_setValues(1, 16, 20, [next(cycles) % 2**16])
        high, low = struct.unpack(">2H", struct.pack(">f", row["gauge"]))
        await server.async_setValues(1, 16, 0, [round(100 * row["voltage"])])
        await server.async_setValues(1, 16, 10, [low, high])


async def opcua(rows: Iterable[Row], step: float, port: int) -> None:
    """Nodes nsu=urn:mapest:sim;s=Voltage, Gauge and the counter Cycles; and, to be written, Level, Status,
    Heartbeat and GainMap."""
    require_extra("opcua", "asyncua")
    from asyncua import Server, ua

    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    server = Server()
    await server.init()
    server.set_endpoint(f"opc.tcp://{HOST}:{port}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    space, nodes = await server.register_namespace("urn:mapest:sim"), {}
    kinds = {
        "Voltage": "Double",
        "Gauge": "Double",
        "Cycles": "UInt16",
        "Level": "Float",
        "Status": "UInt16",
        "Heartbeat": "UInt16",
        "GainMap": "Float",
    }
    for name, kind in kinds.items():
        start = ua.Variant([0.0] * 10 if name == "GainMap" else 0, ua.VariantType[kind])
        nodes[name] = await server.nodes.objects.add_variable(
            f"ns={space};s={name}", f"{space}:{name}", start
        )
        await nodes[name].set_writable(name not in ("Voltage", "Gauge", "Cycles"))

    async def show(t: float, row: Row) -> None:
        for name in ("Voltage", "Gauge"):
            value = ua.DataValue(
                ua.Variant(row[name.lower()]), SourceTimestamp=datetime.fromtimestamp(t, UTC)
            )
            await server.write_attribute_value(nodes[name].nodeid, value)
        cycles = (await nodes["Cycles"].read_value() + 1) % 2**16
        await nodes["Cycles"].write_value(cycles, ua.VariantType.UInt16)

    rows = iter(rows)
    await show(time.time(), next(rows))
    async with server:
        log.info("OPC UA server on opc.tcp://%s:%d", HOST, port)
        async for t, row in _paced(rows, step):
            await show(t, row)


async def mqtt(rows: Iterable[Row], step: float, port: int) -> None:
    """JSON with t, voltage, gauge and cycles on the topic plant/pump, of a broker on this machine."""
    require_extra("mqtt", "paho")
    from paho.mqtt.client import Client
    from paho.mqtt.enums import CallbackAPIVersion

    client = Client(CallbackAPIVersion.VERSION2)
    client.reconnect_delay_set(1, 2)
    client.connect_async(HOST, port)
    client.loop_start()
    log.info("publishing to the MQTT broker on %s:%d", HOST, port)
    cycles = itertools.count()
    async for t, row in _paced(rows, step):
        if client.is_connected() and not client.want_write():
            client.publish(
                "plant/pump",
                json.dumps(
                    {"t": t, "voltage": row["voltage"], "gauge": row["gauge"], "cycles": next(cycles)}
                ),
            )


async def s7(rows: Iterable[Row], step: float, port: int) -> None:
    require_extra("s7", "snap7")
    from mapest_sim.s7 import serve

    await serve(_paced(rows, step), HOST, port)


async def enip(rows: Iterable[Row], step: float, port: int) -> None:
    from mapest_sim.enip import serve

    await serve(_paced(rows, step), HOST, port)


DEVICES = {"modbus": modbus, "opcua": opcua, "mqtt": mqtt, "s7": s7, "enip": enip}

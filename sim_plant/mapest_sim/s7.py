"""The simulated pump as a Siemens S7 PLC."""

import itertools
import logging
import struct
from collections.abc import AsyncIterator

from snap7.error import S7Error
from snap7.server import Server
from snap7.type import SrvArea

from mapest.errors import MapestError
from mapest_sim.feed import Row

log = logging.getLogger(__name__)


async def serve(rows: AsyncIterator[tuple[float, Row]], host: str, port: int) -> None:
    """DB1 has the voltage in DBD0, the gauge in DBD4 and a counter in DBW8. DB2 has 200 bytes to write."""
    logging.getLogger("snap7").setLevel(logging.CRITICAL)
    server, signals, cycles = Server(log=False), bytearray(10), itertools.count()
    server.register_area(SrvArea.DB, 1, signals)
    server.register_area(SrvArea.DB, 2, bytearray(200))
    try:
        server.start_to(host, port)
    except S7Error:
        raise MapestError(f"cannot listen on {host}:{port}") from None
    log.info("S7 PLC on %s:%d", host, port)
    async for _, row in rows:
        signals[:] = struct.pack(">ffH", row["voltage"], row["gauge"], next(cycles) % 2**16)

"""One Modbus request at a time, over TCP or a serial port, on pymodbus."""

import logging
import os
import socket
import threading
import time
from contextlib import suppress
from typing import Any
from weakref import WeakValueDictionary

from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException, ModbusIOException

from mapest.errors import KeyProblem
from mapest.support.extras import require_extra
from mapest_drivers.config import Modbus
from mapest_drivers.driver import Declined, Refused, Silent, Unreachable

FUNCTIONS = {
    1: "read_coils",
    2: "read_discrete_inputs",
    3: "read_holding_registers",
    4: "read_input_registers",
    5: "write_coil",
    6: "write_register",
    15: "write_coils",
    16: "write_registers",
    22: "mask_write_register",
}
REFUSALS = {
    1: "illegal function {function}",
    2: "illegal data address; addresses start at 0, so 40001 is 0",
    3: "illegal data value",
}
FAILURES = {4: "device failure", 5: "device still at work", 6: "device busy"}
GATEWAY_FAILURES = {10: "gateway path unavailable", 11: "no answer behind the gateway"}
SHARED_KEYS = ("baud", "parity", "stop_bits", "timeout", "pause")


class Link:
    """It opens itself when needed, so one of its users may close it without harm to the others."""

    def __init__(self, line: Modbus) -> None:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self.line, self._pause = line, line.pause
        self._client: Any
        if line.serial:
            require_extra("modbus", "serial")
            self._client = ModbusSerialClient(
                line.serial, baudrate=line.baud, timeout=line.timeout, retries=0
            )
            # RTU ends a frame with a silence of 3.5 characters of 11 bits, and of at least 1.75 ms.
            self._pause = max(line.pause, 3.5 * 11 / line.baud, 1.75e-3)
        else:
            framer = FramerType.RTU if line.rtu else FramerType.SOCKET
            self._client = ModbusTcpClient(
                str(line.host), port=line.port, framer=framer, timeout=line.timeout, retries=0
            )
        self._lock = threading.RLock()
        self._free_at = 0.0
        self._late_until: dict[int, float] = {}

    def open(self) -> None:
        """Opens the port here because pymodbus would only say that it failed, not why."""
        with self._lock:
            if self._client.socket is None:
                self._client.socket = self._open_serial() if self.line.serial else self._open_socket()

    def _open_socket(self) -> socket.socket:
        try:
            return socket.create_connection((self.line.host, self.line.port), self.line.timeout)
        except (OSError, UnicodeError) as error:
            raise Unreachable(f"cannot connect: {error}") from None

    def _open_serial(self) -> object:
        from serial import Serial

        line = self.line
        try:
            return Serial(
                line.serial,
                line.baud,
                parity=line.parity[0].upper(),
                stopbits=line.stop_bits,
                timeout=line.timeout,
                write_timeout=line.timeout,
                exclusive=True,
            )
        except Exception as error:  # pyserial passes on the errors of each system's own terminal calls
            raise Unreachable(f"cannot open the serial port: {error}") from None

    def close(self) -> None:
        with self._lock:
            with suppress(OSError):
                self._client.close()
            self._client.socket = None

    def ask(self, device: int, function: int, **arguments: Any) -> Any:
        """The device's answer. Raises Declined or one of its kinds if the line itself still works."""
        _sleep_until(self._late_until.pop(device, 0.0))
        with self._lock:
            self.open()
            _sleep_until(self._free_at)
            try:
                self._drop_unread()
                response = getattr(self._client, FUNCTIONS[function])(**arguments, device_id=device)
            except ModbusIOException:
                raise self._unanswered(device, "no valid answer") from None
            except (ModbusException, OSError) as error:
                self.close()
                raise Unreachable(f"the connection is lost ({error})") from None
            finally:
                self._free_at = time.monotonic() + self._pause
            if response.function_code & 0x7F != function:
                raise self._unanswered(device, "an answer to another request")
        if not response.isError():
            return response
        if (code := response.exception_code) in GATEWAY_FAILURES:
            raise Silent(GATEWAY_FAILURES[code])
        if code in REFUSALS:
            raise Refused(REFUSALS[code].format(function=function))
        raise Declined(FAILURES.get(code, f"exception {code}"))

    def _drop_unread(self) -> None:
        """Discard late answers. On a serial port pymodbus does so itself."""
        if self.line.rtu and not self.line.serial:
            self._client.socket.setblocking(False)
            with suppress(BlockingIOError):
                self._client.socket.recv(65536)

    def _unanswered(self, device: int, problem: str) -> Silent:
        if self.line.rtu:
            # An RTU answer does not name its request, so a late one would pass for the answer to the next.
            self._late_until[device] = time.monotonic() + self.line.timeout
        if not self.line.serial:
            self.close()  # a dead connection is silent too, and only a new one can tell the difference
        doubt = (
            "are the device number, baud and parity"
            if self.line.serial
            else "are the device number and framing"
        )
        return Silent(f"{problem}; {doubt} right?")


def _sleep_until(moment: float) -> None:
    if (wait := moment - time.monotonic()) > 0:
        time.sleep(wait)


_serial_links: WeakValueDictionary[str, Link] = WeakValueDictionary()


def link_for(line: Modbus) -> Link:
    """A serial line has one master, so the plants of one process that name the same port share its link."""
    if not line.serial:
        return Link(line)
    if "\0" in line.serial:
        raise KeyProblem("modbus.serial", "is not the name of a port")
    link = _serial_links.setdefault(os.path.realpath(line.serial), Link(line))
    for key in SHARED_KEYS:
        if (theirs := getattr(link.line, key)) != getattr(line, key):
            raise KeyProblem(f"modbus.{key}", f"is {theirs} in another bridge file that uses {line.serial}")
    return link

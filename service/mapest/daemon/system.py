"""What the daemon asks of the operating system: supervision and scheduling."""

import logging
import math
import os
import socket
from contextlib import suppress

from mapest.plant.service import Service

log = logging.getLogger(__name__)


class Supervisor:
    """systemd's notification protocol (sd_notify). Without NOTIFY_SOCKET it does nothing."""

    def __init__(self) -> None:
        address, period = os.environ.get("NOTIFY_SOCKET", ""), os.environ.get("WATCHDOG_USEC", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._interval = int(period) / 3e6 if period.isdigit() and ours else math.inf
        self._due = -math.inf if self._interval < math.inf else math.inf

    def notify(self, message: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)

    def keep_alive(self, now: float) -> None:
        """Feed the watchdog. The loop itself calls this, so that systemd restarts the daemon if the loop
        hangs."""
        if now >= self._due:
            self._due = now + self._interval
            self.notify("WATCHDOG=1")


def schedule(service: Service) -> list[str]:
    """Pin and prioritise this thread and those that it starts. Returns what was refused."""
    refused = []
    try:
        if service.cpus:
            os.sched_setaffinity(0, service.cpus)
    except (OSError, AttributeError) as error:
        refused.append(f"service.cpus is not in force: {error}")
    try:
        if service.priority:
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(service.priority))
    except (OSError, AttributeError) as error:
        refused.append(f"service.priority is not in force: {error}; it needs LimitRTPRIO or CAP_SYS_NICE")
    for problem in refused:
        log.warning(problem)
    return refused

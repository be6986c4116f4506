"""What the daemon asks of the operating system: scheduling, open files and memory."""

import ctypes
import os
import resource
from collections.abc import Collection
from contextlib import suppress

from mapest.plant.service import Service

M_MMAP_THRESHOLD, M_ARENA_MAX = -3, -8  # options of glibc's allocator


class Scheduling:
    """Pins and prioritises the calling thread and those that it starts. All plants share that thread, so it
    gets every processor that any of them names, and the highest priority."""

    def __init__(self, services: Collection[Service]) -> None:
        self._cpus = {cpu for service in services for cpu in service.cpus or ()}
        self._priority = max((service.priority or 0 for service in services), default=0)
        self._refusals: dict[str, str] = {}
        try:
            if self._cpus:
                os.sched_setaffinity(0, self._cpus)
        except (OSError, AttributeError) as error:
            self._refusals["cpus"] = str(error)
        try:
            if self._priority:
                os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(self._priority))
        except (OSError, AttributeError) as error:
            self._refusals["priority"] = f"{error}; it needs LimitRTPRIO or CAP_SYS_NICE"

    def refused(self, service: Service) -> list[str]:
        """What a plant asks for and does not get."""
        asked = {
            "cpus": self._cpus.issuperset(service.cpus or ()),
            "priority": self._priority >= (service.priority or 0),
        }
        causes = {key: "it is set when the daemon starts" for key, met in asked.items() if not met}
        return [
            f"service.{key} is not in force: {cause}"
            for key, cause in (self._refusals | causes).items()
            if getattr(service, key)
        ]


def make_room_for_many() -> None:
    """Allow as many open files as the system does, since each plant holds a lock."""
    with suppress(OSError, ValueError):
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def keep_memory_flat() -> None:
    """Left alone, glibc keeps a heap for each thread and puts ever larger blocks into them, where the holes
    add up over the weeks."""
    with suppress(AttributeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_MMAP_THRESHOLD, 128 << 10)
        mallopt(M_ARENA_MAX, 2)

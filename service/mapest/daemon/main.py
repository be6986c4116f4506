"""Putting the daemon together."""

import logging
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from mapest.daemon.site import Site
from mapest.daemon.system import keep_memory_flat, make_room_for_many
from mapest.errors import InputError

log = logging.getLogger(__name__)


def serve(sources: Sequence[Path], method: str | None = None, seed: Path | None = None) -> None:
    """`sources` are plant files, and folders of them."""
    alone = len(sources) == 1 and not sources[0].is_dir()
    if seed and not alone:
        raise InputError("--seed is for one plant file; with several, copy each seed to its service.state")
    if not alone:
        make_room_for_many()
    keep_memory_flat()
    sys.setswitchinterval(1e-4)  # how long the loop may wait for a thread that parses or saves
    site, ended_well = Site(sources, alone, method, seed), False
    signal.signal(signal.SIGHUP, lambda *_: site.shared.watcher.request())
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: setattr(site, "running", False))
    try:
        site.start()
        site.run()
        ended_well = True
    finally:
        site.close(save=ended_well or not alone)  # a plant whose step has raised is not to be saved
    log.info("stopped")

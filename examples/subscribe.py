"""Prints a running daemon's estimates: python subscribe.py pump.toml"""

import sys

from mapest.client import Subscriber

with Subscriber.from_file(sys.argv[1]) as estimates:
    for state in estimates:
        values = " ".join(f"{name}={value:g}" for name, value in state.values.items())
        print(state.status, values, flush=True)

"""The least that a daemon in Python must do: unpack the sample, take the step, and send two frames on."""

import sys

import msgpack
import zmq

from mapest import Estimator
from mapest.support.shipped import shipped_file

if __name__ == "__main__":
    context, step = zmq.Context(), Estimator.from_file(shipped_file("pump")).step
    samples, estimates = context.socket(zmq.SUB), context.socket(zmq.PUB)
    samples.subscribe(b"")
    samples.bind(sys.argv[1])
    estimates.bind(sys.argv[2])
    recv, send, more = samples.recv, estimates.send, int(zmq.SNDMORE)
    while True:
        recv()
        sample = msgpack.unpackb(body := recv())
        step(sample["values"], sample["t"])
        send(b"pump/state", more)
        send(body)

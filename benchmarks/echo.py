"""The least that a pyzmq daemon can do: receive two frames and send them on."""

import sys

import zmq

if __name__ == "__main__":
    context = zmq.Context()
    samples, estimates = context.socket(zmq.SUB), context.socket(zmq.PUB)
    samples.subscribe(b"")
    samples.bind(sys.argv[1])
    estimates.bind(sys.argv[2])
    while True:
        estimates.send_multipart([b"pump/state", samples.recv_multipart()[1]])

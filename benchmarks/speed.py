"""Time per sample, beside other libraries in the same run."""

from benchmarks import peers
from benchmarks.reference import pump_estimator, pump_log
from benchmarks.timing import race

LOG = pump_log(samples=50_000)


def run(method):
    estimator = pump_estimator(method, drift=0.5)
    return lambda: estimator.run(LOG), len(LOG["gauge"])


def peer(step, samples):
    pairs = list(zip(LOG["voltage"][:samples].tolist(), LOG["gauge"][1:].tolist(), strict=False))
    return lambda: [step(*pair) for pair in pairs], samples


if __name__ == "__main__":
    times = race(
        {"mapest": lambda: run("standard"), "filterpy": lambda: peer(peers.filterpy_standard(0.5), 500)}
    )
    print(times, times["filterpy"] / times["mapest"])

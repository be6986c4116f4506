"""A compressor in surge, with the figures of Backi, Gravdahl and Skogestad's Table 1."""

import math
import random
from collections.abc import Iterator

H, W, B = 0.18, 0.25, 0.832
FLOW, SHUT_OFF = 0.3, 0.3


def _characteristic(flow: float) -> float:
    return SHUT_OFF + H * (1 + 1.5 * (flow / W - 1) - 0.5 * (flow / W - 1) ** 3)


def compressor(seed: int, step: float) -> Iterator[dict[str, float]]:
    """Integrated in absolute pressure and flow, and reported as distances from the operating point."""
    chance, at_rest = random.Random(seed), _characteristic(FLOW)

    def rates(pressure: float, flow: float) -> tuple[float, float]:
        throttle = FLOW * math.copysign(math.sqrt(abs(pressure) / at_rest), pressure)
        return (flow - throttle) / B, B * (_characteristic(flow) - pressure)

    pressure, flow, substeps = at_rest + 0.1, FLOW + 0.1, math.ceil(step / 0.005)
    h = step / substeps
    while True:
        truth = {"true_pressure": pressure - at_rest, "true_flow": flow - FLOW}
        yield {"pressure": pressure - at_rest + chance.gauss(0, 0.03), **truth}
        for _ in range(substeps):
            first = rates(pressure, flow)
            middle = rates(pressure + h / 2 * first[0], flow + h / 2 * first[1])
            pressure, flow = pressure + h * middle[0], flow + h * middle[1]

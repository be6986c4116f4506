"""Whether a fixed number of `substeps` can follow the plant's fastest time constant."""

from collections.abc import Iterator

from mapest.kernels.filter.integrate import STABLE
from mapest.plant import Plant
from mapest.plant.expansion import SHORTEST


def too_few(plant: Plant, needed: int, where: str) -> str:
    return (
        f"estimator.substeps: the integration is unstable with substeps = {plant.file.estimator.substeps} "
        f'{where}. Use substeps = "auto", or about {needed:,}'
    )


def at_first_guess(plant: Plant, fastest_rate: float) -> Iterator[str]:
    """A warning, if one is due. `fastest_rate` is that of the written equations, without the lags."""
    substeps, least = plant.file.estimator.substeps, SHORTEST * plant.step
    lags = [plant.written.first_value(s.lag) for s in plant.signals.values() if s.lag is not None]
    per_step = plant.step * max([fastest_rate, *(1 / max(lag, least) for lag in lags)])
    if substeps != "auto" and per_step > STABLE * substeps:
        where = f"at the first guess, where the shortest time constant is {plant.step / per_step:.3g} s"
        yield too_few(plant, int(per_step / 2) + 1, where)

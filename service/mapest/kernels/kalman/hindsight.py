"""Between two steps: trusting less what was learned while a sensor's noise was taken too low.

Dual leaves out the covariance between the filter and its maps. That is sound while a wrong map shows at once
in the readings, and nothing else does. So it *couples* them, as joint does, once a sensor proves much noisier
than its file says, or a rival with a disturbance takes over. Its offsets stay, and fade.
"""

import math

from mapest.kernels.filter.belief import Belief, reopen
from mapest.kernels.filter.offsets import couple, forget, has_strayed, return_to_guess
from mapest.kernels.filter.tuning import in_hindsight
from mapest.kernels.honesty.bands import forget_moves
from mapest.kernels.honesty.noise import take_rise
from mapest.kernels.honesty.records import Honesty
from mapest.kernels.maps.records import Maps
from mapest.kernels.model import Model
from mapest.kernels.protection.records import Guard
from mapest.kernels.protection.rivals import RIVALS, Rivals
from mapest.kernels.runtime.arithmetic import has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Mask
from mapest.kernels.thresholds import EXPERIENCE, MUCH, PATIENCE


@inlined
def taught_beside(model: Model, guard: Guard, j: int) -> float:
    """The most readings that any sensor has given to the parameters that sensor j teaches."""
    taught = 0.0
    for k in range(model.n_sensors):
        if model.sensors[k].reach & model.sensors[j].reach:
            taught = max(taught, guard.sensors[k].taught)
    return taught


@inlined
def reconsider(
    model: Model, guard: Guard, rivals: Rivals, belief: Belief, maps: Maps, honesty: Honesty
) -> None:
    for j in range(model.n_sensors):
        errors, taught = honesty.sensors[j], guard.sensors[j].taught
        rise = take_rise(errors, guard.sensors[j])
        if rise > 1.0:
            learned, noisy = model.sensors[j].reach & ~model.frozen, errors.scale > MUCH
            all_wrong = noisy and taught_beside(model, guard, j) < 2 * EXPERIENCE
            if noisy and model.persistence > 0.0 and not maps.coupled:
                rise = max(
                    rise, MUCH * MUCH
                )  # what dual learned without the covariance is too certain as well
            factor = math.inf if all_wrong else in_hindsight(rise, taught, PATIENCE)
            trust_less(model, belief, maps, learned, factor, noisy)
            for r in range(RIVALS):
                if has(rivals.awake, r):
                    trust_less(
                        model, rivals.filters[r].belief, rivals.filters[r].maps, learned, factor, noisy
                    )
            if factor > MUCH:
                forget_moves(model, honesty.bands, learned)


@kernel
def trust_less(model: Model, belief: Belief, maps: Maps, learned: Mask, factor: float, noisy: bool) -> None:
    """An infinite factor starts the maps over from their first guesses."""
    if noisy and learned & model.offsets:
        couple(model, belief, maps)
    forget(model, belief, maps, learned, factor)
    for m in range(model.n_maps if factor == math.inf else 0):
        i = model.charts[m].variable
        if has(learned, i):
            for g in range(model.n_groups if has_strayed(model, maps, m) else 0):  # so have the states
                reopen(model, belief, maps.curves, model.groups[g] & model.states * has(model.groups[g], i))
            return_to_guess(model, belief, maps, m)

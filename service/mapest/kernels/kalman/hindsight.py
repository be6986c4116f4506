"""Between two steps: trusting less what was learned while a noise level was too low.

A level that is found soon after the start has most likely been wrong all along, so what was learned is too
certain by as much. One that is found after months has more likely just risen, and the past stands.
If all readings so far are worth less than a single one was taken for, learning starts over.

Dual leaves out the covariance between the filter and its maps. That is sound while a wrong map shows at once
in the readings, and nothing else does. So it *couples* them, as joint does, once the plant proves noisier or
more restless than its file says, or to run in a closed loop. Its offsets stay, and fade.
"""

from mapest.kernels.filter.belief import Belief
from mapest.kernels.filter.offsets import discount, tie_anew
from mapest.kernels.frame.signals import Signals
from mapest.kernels.honesty.bands import forget_moves
from mapest.kernels.honesty.noise import LEAP, MUCH, is_in_loop, take_rise
from mapest.kernels.honesty.records import Honesty
from mapest.kernels.maps.curves import couple
from mapest.kernels.maps.records import Maps
from mapest.kernels.model import Model
from mapest.kernels.protection.records import Guard
from mapest.kernels.protection.referee import Referee, start_over
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Mask
from mapest.kernels.thresholds import EXPERIENCE, PATIENCE


@inlined
def reconsider(
    model: Model,
    signals: Signals,
    guard: Guard,
    referee: Referee,
    belief: Belief,
    maps: Maps,
    honesty: Honesty,
) -> None:
    for j in range(model.n_sensors):
        spec, errors, taught = model.sensors[j], honesty.sensors[j], guard.sensors[j].taught
        rise, couples, in_loop = take_rise(errors, guard.sensors[j]), False, False
        if model.persistence > 0.0 and not maps.in_loop and spec.reach & model.offsets:
            restless = spec.reach & honesty.bands.restless != 0 and not spec.may_follow
            in_loop = is_in_loop(model, signals, guard, errors, j)
            couples = not maps.coupled and (
                in_loop or restless or max(errors.scale, errors.process_scale) > MUCH
            )
            rise = max(rise, LEAP if couples else 1.0)
        if rise > 1.0 or in_loop:
            factor, learned = (
                1.0 + (rise - 1.0) * PATIENCE / max(taught, PATIENCE),
                spec.reach & ~model.frozen,
            )
            trust_less(model, belief, maps, learned, factor, couples, in_loop)
            if referee.running:
                trust_less(model, referee.plain.belief, referee.plain.maps, learned, factor, couples, in_loop)
            if taught < min(errors.scale, 2 * EXPERIENCE) and errors.scale > LEAP * LEAP:
                start_over(model, referee, belief, maps, learned)
            forget_moves(model, honesty.bands, learned if factor > MUCH else 0)


@kernel
def trust_less(
    model: Model, belief: Belief, maps: Maps, learned: Mask, factor: float, couples: bool, in_loop: bool
) -> None:
    if couples or in_loop:
        couple(maps, in_loop)
    discount(model, belief, maps, learned, factor)
    if maps.coupled:
        tie_anew(model, belief, maps, model.offsets if couples or in_loop else learned)

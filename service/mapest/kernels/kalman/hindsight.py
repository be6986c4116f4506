"""Between two steps: taking back, or trusting less, what has proved to be learned wrongly.

Dual leaves out the covariance between the filter and its maps. That is sound while a wrong map shows at once
in the readings, and nothing else does. So it *couples* them, as joint does, once the plant proves noisier or
more restless than its file says. Its offsets stay, and fade slowly.
"""

from mapest.kernels.filter.belief import Belief
from mapest.kernels.filter.offsets import tie_anew
from mapest.kernels.frame.signals import Signals
from mapest.kernels.honesty.bands import forget_moves
from mapest.kernels.honesty.discount import discount, excess_certainty
from mapest.kernels.honesty.noise import LEAP, MUCH, take_findings, take_rise
from mapest.kernels.honesty.records import Honesty
from mapest.kernels.maps.curves import couple
from mapest.kernels.maps.records import Maps
from mapest.kernels.model import Model
from mapest.kernels.protection.records import Guard
from mapest.kernels.protection.undo import Undo, guard_learning
from mapest.kernels.runtime.jit import inlined
from mapest.kernels.thresholds import FAR_OFF


@inlined
def reconsider(
    model: Model,
    signals: Signals,
    guard: Guard,
    undo: Undo,
    belief: Belief,
    maps: Maps,
    honesty: Honesty,
    afresh: bool,
) -> None:
    noisier, strayed = take_findings(model, guard, honesty)
    changed = guard_learning(model, signals, guard, undo, belief, maps, afresh, noisier, strayed)
    forgotten, couples = undo.restarted, False
    if model.persistence > 0.0 and model.adapt and not maps.coupled:
        for j in range(model.n_sensors):
            spec, errors = model.sensors[j], honesty.sensors[j]
            restless = spec.reach & honesty.bands.restless != 0 and not spec.may_follow
            couples |= spec.reach & model.offsets != 0 and (
                restless or max(errors.scale, errors.process_scale) > MUCH
            )
    if couples:
        couple(maps)
        changed |= model.offsets
    for j in range(model.n_sensors):
        sensor, learned = guard.sensors[j], model.sensors[j].reach & ~model.frozen
        factor = excess_certainty(
            max(take_rise(honesty.sensors[j]), LEAP if couples and sensor.lessons else 1.0), sensor.lessons
        )
        if factor > 1.0:
            discount(model, belief, maps, learned, factor, 1.0)
            changed, forgotten = changed | learned, forgotten | (learned if factor > MUCH else 0)
    if undo.misguessed:
        discount(model, belief, maps, undo.misguessed & ~model.frozen, FAR_OFF, FAR_OFF)
    if changed and maps.coupled:
        tie_anew(model, belief, maps, changed)
    if forgotten:
        forget_moves(model, honesty.bands, forgotten)

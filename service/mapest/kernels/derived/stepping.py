"""Putting the outputs and feedforwards into the estimate. They never change the filter."""

from mapest.kernels.derived.feedforward import advise, hold
from mapest.kernels.derived.outputs import work_out
from mapest.kernels.derived.records import UNSOLVED, Derived
from mapest.kernels.filter.belief import Belief
from mapest.kernels.frame.signals import Signals
from mapest.kernels.honesty.records import Bands
from mapest.kernels.maps.records import Maps
from mapest.kernels.model import Model
from mapest.kernels.runtime.arithmetic import copy_vector
from mapest.kernels.runtime.jit import kernel
from mapest.kernels.runtime.records import Floats


@kernel
def derive(
    model: Model, signals: Signals, belief: Belief, maps: Maps, bands: Bands, derived: Derived, values: Floats
) -> bool:
    """After `describe_parameter`, which orders the monotone maps. False if an output has no value."""
    z, sound, n = maps.probes.ordered, True, model.n_outputs
    for m in range(model.n_maps):
        chart = model.charts[m]
        copy_vector(
            z[chart.first :], maps.curves.z[chart.first :], 0 if chart.monotone else chart.last - chart.first
        )
    for d in range(model.n_derived):
        spec, result, k = model.derivations[d], derived.results[d], n - model.n_derived + d
        if (signals.unknown | (signals.suspect if spec.n_unknown else 0)) & spec.inputs:
            result.state = UNSOLVED
        elif spec.n_unknown:
            advise(model, signals, z, belief, maps, bands, derived.room, d, result)
        else:
            work_out(model, signals.held, z, belief, maps, bands, derived.room, d, result)
        if spec.n_unknown:
            hold(spec, result, signals.raw[spec.input])
        sound &= spec.n_unknown > 0 or result.state != UNSOLVED
        values[k], values[n + k], values[2 * (n + model.n_maps) + d] = result.value, result.sd, result.state
    return sound

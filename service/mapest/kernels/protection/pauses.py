"""Counting the steps in which learning was paused, by their cause."""

from mapest.kernels.frame.signals import Signals
from mapest.kernels.model import Model
from mapest.kernels.protection.records import FUSED, PROBATION, Guard
from mapest.kernels.runtime.arithmetic import has
from mapest.kernels.runtime.jit import kernel


@kernel
def count_pause(model: Model, signals: Signals, guard: Guard) -> None:
    """The closing step kept some parameter from learning, or some sensor from teaching."""
    paused = guard.blocked | guard.paused != 0
    for i in range(model.n_states, model.n_variables):
        guard.steps_blocked[i] += has(guard.blocked, i)
    for i in range(model.n_inputs if guard.paused else 0):
        guard.steps_suspect[i] += has(signals.suspect | signals.blind, i) and model.inputs[i].reach != 0
    for j in range(model.n_sensors):
        sensor = guard.sensors[j]
        repeats = sensor.verdict == FUSED and not sensor.teaches
        if model.sensors[j].reach and (sensor.state >= PROBATION or repeats):
            sensor.steps_untaught[sensor.state] += 1
            paused = True
    guard.steps_paused += paused

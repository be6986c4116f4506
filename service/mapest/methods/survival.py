"""What becomes of each field of a workspace at a restart. Every field is listed here, and a test checks that.

- `kept` goes into the checkpoint as it is, by `take`, and comes back by `put`.
- `learned` goes into a `Memory`'s own fields, which can be carried over to other nodes, scales and methods.
- `scratch` starts afresh. It describes the present step or the states, comes from the plant file, or is
  soon found again.

A field that is a record counts as kept if any of that record's fields is. Records that are `Uncopied` come
from the plant file or the clock, and are not listed.
"""

from typing import Any, NamedTuple

import numpy as np

from mapest.kernels.arx.records import Arx, Fit
from mapest.kernels.arx.stepping import ArxWork
from mapest.kernels.bank.records import Bank, GridAxis
from mapest.kernels.bank.stepping import BankWork
from mapest.kernels.filter.belief import Belief, Disturbance
from mapest.kernels.honesty.records import Bands, Errors, Evidence, Honesty
from mapest.kernels.kalman.meters import Meter
from mapest.kernels.kalman.rounds import Rounds
from mapest.kernels.kalman.stepping import KalmanWork
from mapest.kernels.maps.records import Curves, Maps
from mapest.kernels.model import Model
from mapest.kernels.parity.records import Parity
from mapest.kernels.parity.stepping import ParityWork
from mapest.kernels.protection.records import Guard, History, Trust
from mapest.kernels.protection.referee import Referee
from mapest.kernels.runtime.records import Record, Size
from mapest.kernels.step.frame import Progress


class Fates(NamedTuple):
    """Names of fields, with spaces between them."""

    kept: str = ""
    learned: str = ""
    scratch: str = ""


FATES: dict[type[Record], Fates] = {
    KalmanWork: Fates(
        "guard maps referee honesty", "progress belief rounds", "report signals prior derived rivals"
    ),
    Progress: Fates("", "age t", "open index first steps leap skipped failed failures failing"),
    Belief: Fates("", "x P active disturbances", "unseeded pushed extras"),
    Disturbance: Fates(
        kept="noise memory jitter searched sought began weight memories bursts mean assumed "
        "slow_samples excess response",
        learned="place",
        scratch="miss gain waited total chance growth slow_total slow_chance",
    ),
    Rounds: Fates("", "meters controlled", "due age unsound trials sensors levels"),
    Meter: Fates("values power reversal followed tracked level variance wander", "", "move echoes"),
    Maps: Fates("coupled", "Z visits curves", "n_downdates courses aged prior downdates"),
    Curves: Fates("", "z C", "at here slopes"),
    Guard: Fates(
        kept="sensors",
        scratch="unused unmet waiting blocked blocked_before excluded excluded_before paused was_held "
        "dragged taught untried troubled refereed_until steps_paused waits steps_blocked steps_suspect",
    ),
    Trust: Fates(
        kept="state code age taught confirmed jump history",
        scratch="reading predicted low high innovation variance noise miss verdict absurd outside jumped "
        "loosens recovers teaches waited disturbed load_reach leaps "
        "shown_reading shown_predicted shown_variance shown_verdict changed run "
        "steady onset expected agreed accepted reacquires absent silent unfused recoveries counts "
        "steps_untaught magnitude",
    ),
    History: Fates(
        kept="last repeats usual_repeats changes quantum band still motion slack calm_variance roughness "
        "bias usual_bias spread",
        scratch="unchanged interval rhythm hold corrected residual variance move surprise bends",
    ),
    Referee: Fates(
        kept="accepted",
        scratch="takeovers taken_at undone reopened relearned relearned_at contests before_jump",
    ),
    Honesty: Fates("sensors bands"),
    Errors: Fates(
        "rough wandered stretches excess",
        "scale",
        "readings blocks one_sided count total power roughness last_share last_left peak rise swing wanders "
        "sums",
    ),
    Evidence: Fates("low_count low_sum high_count high_sum"),
    Bands: Fates(
        "shift travel learned runs turns coarse near moments",
        "margin",
        "steps own moved expected",
    ),
    BankWork: Fates("guard", "progress bank", "report signals belief curves"),
    Bank: Fates("", "filters grid", "priors weights belief gridded weighed forgetting refine n_axes"),
    GridAxis: Fates("", "nodes", "variable size stride lowest highest"),
    ParityWork: Fates("guard", "progress parity", "report signals"),
    Parity: Fates(
        learned="last last_sd",
        scratch="window fixed noisy needed weight scale useful unguided starts history filled outcome "
        "drops_out size guess best before step change nudge row R",
    ),
    ArxWork: Fates("guard arx", "progress", "report signals"),
    Arx: Fates(
        kept="fit",
        scratch="n input output_lags input_lags delay forgetting memory reset_below reset_add smoothing "
        "gain_sign prbs_max steady anchor lowest_input highest_input n_early early past_outputs past_inputs "
        "prior poles row R",
    ),
    Fit: Fates("scatter updates wrong_sign determined centre_output centre_input theta published least R"),
}


def _used(record: Record, name: str, model: Model) -> tuple[slice, ...]:
    sizes = record.fields[name].shape
    return tuple(slice(size.used(model) if isinstance(size, Size) else size) for size in sizes)


def take(record: Record, model: Model) -> dict[str, Any]:
    """A copy of the fields that are kept."""
    taken = {}
    for name in FATES[type(record)].kept.split():
        value, used = getattr(record, name), _used(record, name, model)
        taken[name] = (
            take(value, model) if isinstance(value, Record) else value[used].copy() if used else value
        )
    return taken


def put(record: Record, model: Model, taken: dict[str, Any]) -> None:
    """The reverse. A field that `taken` lacks, or has in another size, stays as it is."""
    for name in taken.keys() & FATES[type(record)].kept.split():
        value, used = getattr(record, name), _used(record, name, model)
        if isinstance(value, Record):
            put(value, model, taken[name])
        elif not used:
            setattr(record, name, taken[name])
        elif value[used].shape == np.shape(taken[name]):
            value[used] = taken[name]

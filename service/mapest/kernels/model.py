"""The model: what the plant file says, in the form that the kernels need. Only Python writes it.

The filter's *variables* are the states, then the plain parameters, then one offset per map. The *grid
vector* z holds the coefficients of all maps, end to end. Variances are per step.
"""

from collections.abc import Sequence
from typing import Annotated

from mapest import limits
from mapest.kernels.runtime.records import Floats, Mask, Record

VARIABLES = limits.MAX_STATES + limits.MAX_PARAMETERS
SIGNALS = limits.MAX_INPUTS + limits.MAX_SENSORS
COEFFICIENTS = limits.MAX_COEFFICIENTS + 8  # not a power of two, so that rows fall in different cache sets
STANDARD, DUAL, JOINT = range(3)


class Input(Record):
    low: float  # this and `high` are its valid range
    high: float
    reach: Mask  # the parameters that a wrong value could mislead
    drives: Mask  # the states that a wrong value could mislead


class Sensor(Record):
    noise: float  # the variance of one reading
    gate: float
    low: float  # this and `high` are its valid range
    high: float
    period: int  # steps that it may be silent for
    variables: Mask  # those that its equation uses
    inputs: Mask  # likewise
    reach: Mask  # the parameters that its readings tell about
    reads_states: bool


class Axis(Record):
    source: int  # the index of its state or input
    is_state: bool
    size: int
    spacing: float  # the average distance between its nodes
    nodes: Annotated[Floats, limits.MAX_NODES]


class Chart(Record):
    """The layout and tuning of one map."""

    variable: int  # its offset
    first: int  # z[first:last] are its coefficients
    last: int
    n_nodes: int  # how many of those are values; a cubic map's slopes follow them
    n_axes: int
    cubic: bool
    bounded: bool
    follows_states: bool  # an axis is a state, so each sigma point has an operating point of its own
    in_sensors: bool  # a sensor's equation uses it
    weight: float  # of each update under dual; 0 means the information that the step gained
    aging: float  # a variance
    axes: Annotated[Sequence[Axis], 2]


class Drift(Record):
    """A parameter's random walk per root second, which decays from `start` to `final`."""

    start: float
    final: float
    half_life: float


class Model(Record):
    step: float  # seconds
    method: int  # how maps learn: STANDARD, DUAL or JOINT
    protect: bool  # false where every reading has to count, as in tuning
    predicts: bool  # the method's predictions are sound from the first sample on
    n_inputs: int
    n_sensors: int
    n_states: int
    n_scalars: int  # the states and plain parameters; the maps' offsets follow them
    n_variables: int
    n_maps: int
    n_coefficients: int
    n_outputs: int  # the values in an estimate
    states: Mask  # among the variables
    parameters: Mask
    offsets: Mask
    discrete: Mask  # the states that have `next`
    drifting: Mask  # the plain parameters that have a `drift`
    frozen: Mask  # the parameters that an operator froze
    pinned: Mask  # those of them that count as exactly known, so that others can go on learning
    used_inputs: Mask  # by any equation
    dynamics_inputs: Mask  # by the states' equations
    dynamics_variables: Mask  # likewise
    follows_states: bool  # some map does
    scheduled: bool  # some drift decays
    conditional: bool  # some parameter has `learn_when`
    equations: int  # the address of the compiled equations
    substeps: int
    spread: float  # of the sigma points, in standard deviations
    low: Annotated[Floats, VARIABLES]
    high: Annotated[Floats, VARIABLES]
    initial: Annotated[Floats, VARIABLES]
    initial_variance: Annotated[Floats, VARIABLES]
    process_noise: Annotated[Floats, VARIABLES]
    drifts: Annotated[Sequence[Drift], VARIABLES]
    inputs: Annotated[Sequence[Input], limits.MAX_INPUTS]
    sensors: Annotated[Sequence[Sensor], limits.MAX_SENSORS]
    constants: Annotated[Floats, limits.MAX_CONSTANTS]
    cap: Annotated[Floats, COEFFICIENTS]  # each coefficient's variance before any data
    # 1 for a value. For a slope, the factor that makes its variance comparable to a value's.
    relative_variance: Annotated[Floats, COEFFICIENTS]
    charts: Annotated[Sequence[Chart], limits.MAX_PARAMETERS]

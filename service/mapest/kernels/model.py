"""The model: what the plant file says, in the form that the kernels need. Only Python writes it.

The filter's *variables* are the states, then the plain parameters, then one offset per map. After those
come the *extras*, which the equations do not know: a disturbance for each sensor and a level for each metered
input. The *grid vector* z holds the coefficients of all maps, end to end. Variances are per step.
A parameter with `scale = "log"` is its logarithm throughout, bounds included.
"""

from collections.abc import Sequence
from typing import Annotated

from mapest import limits
from mapest.kernels.runtime.records import Floats, Mask, Record, SharedTable, Size, Uncopied, Wholes

STATES = Size(limits.MAX_STATES, lambda model: model.n_states)
VARIABLES = Size(limits.MAX_STATES + limits.MAX_PARAMETERS, lambda model: model.n_variables + model.n_extras)
MAPS = Size(limits.MAX_PARAMETERS, lambda model: model.n_maps)
INPUTS = Size(limits.MAX_INPUTS, lambda model: model.n_inputs)
SENSORS = Size(limits.MAX_SENSORS, lambda model: model.n_sensors)
# What the equations read: the inputs, each sensor's last fused reading, the time, and each reading's age.
SIGNALS = Size(INPUTS + 2 * SENSORS + 1, lambda model: model.n_signals)
# Not a power of two, so that rows fall in different cache sets.
COEFFICIENTS = Size(limits.MAX_COEFFICIENTS + 8, lambda model: model.n_coefficients)
METERS = Size(limits.MAX_METERS, lambda model: model.n_meters)
# Of the maps, in a step.
UPDATES = Size(max(SENSORS + METERS, MAPS), lambda model: max(model.n_sensors + model.n_meters, model.n_maps))
DERIVED = Size(limits.MAX_OUTPUTS + limits.MAX_FEEDFORWARD, lambda model: model.n_derived)
UNKNOWNS = Size(STATES + 1 + SENSORS, lambda model: model.n_states + 1 + model.n_sensors)  # of a feedforward
MOST_PLACES = 32  # turns in a round of trials
WATCHED = 8  # inputs that one sensor's errors are compared with
SIGNAL, STATE, EXPRESSION = range(3)  # what an axis is
STANDARD, DUAL, JOINT = range(3)


class Delay(Record):
    """A dead time."""

    seconds: float  # if it is learned, its first guess; if it varies, the most that it may be
    variable: int  # the parameter that it is learned as, or -1


class Input(Record):
    delay: Delay
    averaged: bool  # it counts by its mean over the step
    ramps: bool  # it runs in a straight line from one step to the next
    low: float  # this and `high` are its valid range
    high: float
    reach: Mask  # the parameters that a wrong value could mislead
    drives: Mask  # the states that a wrong value could mislead


class Sensor(Record):
    delay: Delay
    noise: float  # the variance of one reading, unless that is `computed`
    computed: bool  # its equation gives its noise too
    cycle: float  # the distance after which it wraps, or 0
    resolution: float
    deadband: float
    floor: float  # this and `ceiling` are where it saturates
    ceiling: float
    coarse: bool  # it has one of those four
    gate: float
    low: float  # this and `high` are its valid range
    high: float
    period: int  # steps that it may be silent for
    pending: int  # and further steps, for which its readings may still be on their way
    variables: Mask  # those that its equation uses, apart from the inputs' errors
    arguments: Mask  # all variables in its equation and its noise
    inputs: Mask  # likewise
    direct: Mask  # those, and the inputs that the maps in it run over
    reach: Mask  # the parameters that its readings tell about
    upstream: Mask  # the states that its reading depends on, now or through their past
    reads_states: bool
    peers: Mask  # the other sensors that read one of the same states
    group: int  # its part of the plant
    may_follow: bool  # what it tells about is meant to change, so it may follow a jump unasked
    disturbance: int  # the extra for the disturbance that it may get, or -1
    usual_place: int  # where that most likely acts
    metered: bool  # a metered input acts there too
    n_places: int
    brief: Mask  # those in which it is tried with a short memory
    places: Annotated[Wholes, MOST_PLACES]  # where it is tried, in turn
    sees_load: bool  # it depends on a load that the plant file declares, by name or as a state
    n_watched: int
    watched: Annotated[Wholes, WATCHED]  # inputs


class Axis(Record):
    kind: int
    source: int  # the index of its signal or state
    can_park: bool  # it follows the inputs alone
    noise: float  # its standard deviation, if it is a noisy input that drives the states
    cycle: float  # the distance after which it wraps, or 0
    direction: int  # 1 if the map rises along it, -1 if it falls, or 0
    size: int
    spacing: float  # the average distance between its nodes
    nodes: Annotated[Floats, limits.MAX_NODES]


class Chart(Record):
    """The layout and tuning of one map or table."""

    variable: int  # its offset; -1 for a table
    first: int  # z[first:last] are its coefficients, or for a table `tables[first:last]`
    last: int
    n_nodes: int  # how many of those are values; a cubic map's slopes follow them
    n_axes: int
    cubic: bool
    bounded: bool
    low: float
    high: float
    logarithmic: bool
    monotone: bool
    steady: bool  # it has one operating point for a whole step; otherwise the equations look it up themselves
    computed: bool  # an axis is an expression
    sensors: Mask  # those that its axes use
    anchored: bool  # a sensor reads it over a hidden state, so its nodes keep their slopes
    in_sensors: bool  # a sensor's equation uses it
    weight: float  # of each update under dual; 0 means the information that the step gained
    aging: float  # a variance
    axes: Annotated[Sequence[Axis], limits.MAX_AXES]


class Drift(Record):
    """A parameter's random walk per root second, which decays from `start` to `final`."""

    start: float
    final: float
    half_life: float


class Load(Record):
    """A disturbance that the plant file names. It is a state, whose equation lets it fade to its mean."""

    sensor: int  # whose innovations it is learned from, or -1
    mean: int  # the variable that is its mean, or -1
    memory: float  # the steps in its equation
    learns_size: bool
    learns_memory: bool


class Derivation(Record):
    """An output or a feedforward. A point's rows are the variables, the sought input, and the sensors."""

    inputs: Mask  # those that it needs
    n_given: int
    given: Annotated[Wholes, VARIABLES]  # the variables that it rests on, in rising order
    n_unknown: int  # 0 for an output, which has none of the rest
    unknown: Annotated[Wholes, UNKNOWNS]  # the rows that it solves for; the input's is last
    input: int
    low: float
    high: float
    target: float
    cycle: float  # the distance after which the target wraps, or 0


class Model(Uncopied):
    step: float  # seconds
    method: int  # how maps learn: STANDARD, DUAL or JOINT
    protect: bool  # false where every reading has to count, as in tuning
    adapt: bool  # learn noises and disturbances, and check the bands and the fit
    seeks: bool  # look for disturbances, and learn their sizes
    persistence: float  # of an offset from step to step, once dual has coupled the maps; 0 if it cannot
    anchored: bool  # some map is
    may_anchor: bool  # some map has a hidden axis
    rewinds: bool  # a sample may change a past step
    traced: bool  # each step is written down for the smoother
    patience: float  # readings, at most, that the model outlasts a sensor
    predicts: bool  # the method's predictions are sound from the first sample on
    n_inputs: int
    n_sensors: int
    n_signals: int
    n_states: int
    n_hidden: int  # the last of the states, which stand for lags, noisy inputs and delayed readings
    n_scalars: int  # the states and plain parameters; the maps' offsets follow them
    n_variables: int
    n_extras: int
    n_meters: int  # the last of the extras, which are levels
    n_maps: int
    n_coefficients: int
    n_groups: int
    n_outputs: int  # the values in an estimate
    n_derived: int  # the last of those: the outputs and the feedforwards
    everything: Mask  # among the variables and the extras
    states: Mask
    parameters: Mask
    offsets: Mask
    loads: Mask  # the states that are named disturbances
    levels: Mask
    discrete: Mask  # the states that have `next`
    learnable: Mask  # the parameters that the plant file does not fix
    drifting: Mask  # the plain parameters that have a `drift`
    frozen: Mask  # the parameters that an operator froze
    pinned: Mask  # those of them that count as exactly known, so that others can go on learning
    used_inputs: Mask  # by any equation
    dynamics_inputs: Mask  # by the states' equations
    dynamics_variables: Mask  # likewise
    input_errors: Mask  # the hidden states that stand for an input's noise
    seeded: Mask  # the hidden states that start from an expression
    logarithmic: Mask  # the variables that stand for a parameter's logarithm
    wrapping: Mask  # the states that wrap
    delayed_inputs: Mask
    varying_inputs: Mask  # those whose dead time is an expression
    varying_sensors: Mask
    scheduled: bool  # some drift decays
    conditional: bool  # some parameter has `learn_when`, or some sensor `use_when`
    equations: int  # the address of the compiled equations
    passages: int  # that of the dead times that are expressions, or 0
    derive: int  # that of the outputs and feedforwards, or 0
    finder: int  # the address of the function with which they look maps up
    substeps: int  # 0 means as many as it takes
    spread: float  # of the sigma points of a prediction, in standard deviations
    low: Annotated[Floats, VARIABLES]
    high: Annotated[Floats, VARIABLES]
    initial: Annotated[Floats, VARIABLES]
    initial_variance: Annotated[Floats, VARIABLES]
    process_noise: Annotated[Floats, VARIABLES]
    waits: Annotated[Wholes, VARIABLES]  # each `learn_after`, in steps
    groups: Annotated[Wholes, SENSORS]  # the variables of each independent part of the plant
    tolerance: Annotated[Floats, STATES]  # the error that one step of integration may make
    origin: Annotated[Floats, STATES]  # a wrapping state lies from here to `cycle` above
    cycle: Annotated[Floats, STATES]
    drifts: Annotated[Sequence[Drift], VARIABLES]
    named: Annotated[Sequence[Load], STATES]
    meters: Annotated[Wholes, METERS]  # the input of each level
    inputs: Annotated[Sequence[Input], limits.MAX_INPUTS]
    sensors: Annotated[Sequence[Sensor], limits.MAX_SENSORS]
    derivations: Annotated[Sequence[Derivation], DERIVED]
    constants: Annotated[Floats, limits.MAX_CONSTANTS]
    prior: SharedTable  # the covariance of z before any data
    guess: Annotated[Floats, COEFFICIENTS]  # z before any data
    cap: Annotated[Floats, COEFFICIENTS]  # its diagonal
    # 1 for a value. For a slope, the factor that makes its variance comparable to a value's.
    relative_variance: Annotated[Floats, COEFFICIENTS]
    charts: Annotated[Sequence[Chart], MAPS]  # the maps, then the tables
    tables: Annotated[Floats, limits.MAX_TABLE_VALUES]

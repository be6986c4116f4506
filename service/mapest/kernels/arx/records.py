"""An ARX model and its fit. `update` explains the terms."""

from typing import Annotated

from mapest.kernels.runtime.records import Complexes, Floats, Record

LAGS = 32


class Fit(Record):
    scatter: float  # the variance of the recent errors
    updates: float
    wrong_sign: bool
    determined: bool
    # The first values. Subtracting them keeps a large offset from hiding the signal.
    centre_output: float
    centre_input: float
    theta: Annotated[Floats, LAGS]
    published: Annotated[Floats, LAGS]  # theta, smoothed and held while its gain has the wrong sign
    least: Annotated[Floats, LAGS]  # each coefficient's smallest variance so far
    R: Annotated[Floats, LAGS, LAGS + 1]


class Arx(Record):
    # From the plant file.
    n: int  # coefficients
    input: int
    output_lags: int
    input_lags: int
    delay: int
    forgetting: float  # the factor, or the least one if `memory` is set
    memory: float
    reset_below: float
    reset_add: float
    smoothing: float
    gain_sign: float
    prbs_max: float
    # What the signals have done.
    steady: int  # steps for which the input has stayed near `anchor`
    anchor: float
    lowest_input: float
    highest_input: float
    n_early: int
    early: Annotated[Floats, 2 * LAGS]  # the readings from before the gate works
    past_outputs: Annotated[Floats, LAGS]  # newest first; NaN is missing
    past_inputs: Annotated[Floats, 1024]
    fit: Fit
    prior: Fit  # before the present step's reading
    # Room for intermediate results.
    poles: Annotated[Complexes, LAGS]
    row: Annotated[Floats, 2 * LAGS + 1]
    R: Annotated[Floats, 2 * LAGS, 2 * LAGS + 1]

"""The workspaces of the bank, parity and ARX methods, which extend those in `layout`."""

import numpy as np

from mapest import limits
from mapest.kernels.layout import FLAG, FRAME, KALMAN, REAL, TABLE, VARIABLES, WHOLE, record

# Columns of a bank's table of filters. The derived values start at DERIVED, and x and P follow them.
LOG_WEIGHT, LOG_PRIOR, PREDICTED, VARIANCE, DERIVED = range(5)

GRID_AXIS = record(
    variable=WHOLE,
    size=WHOLE,
    stride=WHOLE,  # rows of the table from one node to the next
    lowest=REAL,  # the plant file's range, which refinement stays within
    highest=REAL,
    nodes=(REAL, limits.MAX_NODES),
)

BANK = record(
    KALMAN,
    filters=TABLE,
    priors=TABLE,  # the filters before the present step's correction
    weights=TABLE,  # one row, not in logarithms
    gridded=WHOLE,  # mask of the variables
    forgetting=REAL,
    refine=FLAG,
    n_axes=WHOLE,
    grid=(GRID_AXIS, limits.MAX_PARAMETERS),
)

SOLVED, FILLING, UNEXCITED, AMBIGUOUS = range(4)
PROLONGATION = 2  # steps by which a window may grow to tell roots apart
STARTS = 8  # of Newton's method, besides the last estimate
SIGNALS = limits.MAX_INPUTS + limits.MAX_SENSORS

PARITY = record(
    FRAME,
    history=TABLE,
    window=WHOLE,
    filled=WHOLE,  # rows of the history that hold steps
    outcome=WHOLE,
    fixed=WHOLE,  # mask of the parameters with sd = 0
    noisy=FLAG,  # the sensors' noises are known
    size=REAL,  # the sum of the window's squared readings
    needed=(WHOLE, SIGNALS),  # by the equations
    held=(REAL, SIGNALS),  # `signal`, while the window's own are in its place
    weight=(REAL, limits.MAX_SENSORS),
    largest=(REAL, limits.MAX_SENSORS),
    scale=(REAL, VARIABLES),
    useful=(REAL, VARIABLES),  # the largest sd at which a solution is worth having
    unguided=(REAL, VARIABLES),  # 1 if the plant file gives neither sd nor bounds to judge that by
    drops_out=(WHOLE, limits.MAX_INPUTS),  # 1 if a missing value is a dropout rather than a hold
    last=(REAL, VARIABLES),  # the estimate of the step before, with its states moved on
    last_sd=(REAL, VARIABLES),
    guess=(REAL, VARIABLES),  # the window's first states, and the parameters
    best=(REAL, VARIABLES),
    before=(REAL, VARIABLES),
    step=(REAL, VARIABLES),
    change=(REAL, VARIABLES),
    nudge=(REAL, VARIABLES),
    row=(REAL, VARIABLES + 1),
    starts=(REAL, (STARTS, VARIABLES)),
    R=(REAL, (VARIABLES, VARIABLES + 1)),
)

LAGS = 32

ARX_FIT = record(
    scatter=REAL,  # variance of the recent errors
    updates=REAL,
    wrong_sign=FLAG,
    determined=FLAG,
    centre_output=REAL,  # the first values; subtracting them keeps a large offset from hiding the signal
    centre_input=REAL,
    theta=(REAL, LAGS),
    published=(REAL, LAGS),  # theta, smoothed and held while its gain has the wrong sign
    least=(REAL, LAGS),  # each variance's smallest so far
    R=(REAL, (LAGS, LAGS + 1)),
)

ARX = record(
    FRAME,
    n=WHOLE,  # coefficients
    input=WHOLE,
    output_lags=WHOLE,
    input_lags=WHOLE,
    delay=WHOLE,
    steady=WHOLE,  # steps since the input left `anchor`
    anchor=REAL,
    lowest_input=REAL,
    highest_input=REAL,
    largest=REAL,  # of the readings that were fused
    absurdities=WHOLE,  # in a row
    past_absurd=REAL,
    n_early=WHOLE,
    early=(REAL, 2 * LAGS),  # the readings from before the gate works
    forgetting=REAL,  # the factor, or the least one if `memory` is set
    memory=REAL,
    reset_below=REAL,
    reset_add=REAL,
    smoothing=REAL,
    gain_sign=REAL,
    prbs_max=REAL,
    fit=ARX_FIT,
    prior=ARX_FIT,
    past_outputs=(REAL, LAGS),  # newest first; NaN is missing
    past_inputs=(REAL, 1024),
    poles=(np.complex128, LAGS),
    row=(REAL, 2 * LAGS + 1),
    R=(REAL, (2 * LAGS, 2 * LAGS + 1)),
)

"""The size limits of a plant. The estimator's memory is allocated once, for these sizes."""

MAX_STATES = 32
MAX_PARAMETERS = 32  # plain parameters and maps together
MAX_INPUTS = 64
MAX_SENSORS = 32
MAX_METERS = 8  # inputs whose jitter can be filtered out
MAX_OUTPUTS = 16
MAX_FEEDFORWARD = 8
MAX_CONSTANTS = 512
MAX_NODES = 1024  # along one axis
MAX_AXES = 4
MAX_TABLE_VALUES = 65_536  # of all tables together
MAX_DELAY = 100_000  # steps, of a dead time and of `max_late`
MAX_COEFFICIENTS = 2048  # of all maps together; a cubic node has two
MAX_BANK_POINTS = 50_000
MAX_BANK_NUMBERS = 4_000_000  # points times the square of the number of states and parameters

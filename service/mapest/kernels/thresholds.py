"""Every threshold of the protection, with its reason.

Sizes are in standard deviations of the noise in force, which is learned, so none depends on the plant or its
units. Counts are in a sensor's own readings, unless they say steps.
"""

# One reading
ABSURD = 1e6  # times the prediction's size: an error code or a corrupted word, however long it lasts
FAR = 6.0  # noise alone never moves a reading this far; it marks a jump, and the edge of lying still
CREEP = 0.4  # share of an error by which it may change from one reading to the next without being a jump
WILD = 30.0  # times the size of the first guess: more likely a wrong unit than a wrong guess

# Disagreement with the model
RUN = 10  # readings in a row outside the gate that agree with each other: a change, not a burst of spikes
SHORT_RUN = 2  # the same, when there is a reason to doubt the states anyway
FOLLOW = 3.0  # states that follow a sensor are loosened until its error is this small
BIAS_MEMORY = 20.0  # readings over which the errors' mean is taken; so many show a bias of one noise
BIAS = 3.0  # times the usual size of that mean: a healthy sensor passes it in one reading of 400
AGREEMENT = 50  # readings without bias that end a doubt: enough for a wrong rate to have shown
PATIENCE = 1000  # readings, at most, that the model outlasts a sensor; never more than it has learned from
EXPERIENCE = 100  # readings that the model must have learned from before it may call a sensor wrong for good
WATCH = 3000  # readings for which a jump that seemed harmless is kept in mind

# Noise
ROUGHNESS_MEMORY = 10.0  # readings; short enough to notice garbage before the model has learned from it
ERRATIC = 9.0  # times the variance in force; chance never gets there
CALM = 3.0  # the same, for an erratic sensor to count as calm again

# Repeats
ODD_REPEATS = 14.0  # times its usual run of repeats; for runs of a geometric length, once in a million
HABIT = 20  # changes of the reading over which its usual run is averaged
RHYTHM = 2  # intervals between changes that are like the one before: the sensor is polled that slowly
DEAD = 100  # readings; a sensor in doubt that lies still this long while the model moves is not alive

# Inputs, in steps
REGULAR = 20  # in a row with a value: the source sends every step, so its silence means something
LONG_STREAK = 500  # the same, if it has never repeated a value: a source of changes may be on a ramp
QUIET = 3  # without a value; one or two are lost messages
BLIND = 12  # without a value, after which a changed one means that the states were driven wrongly
LONG_SILENCE = 100  # without a value, after which it counts as lost even if the readings still agree
UNHEARD_OF = 1e9  # times the largest value so far
PHYSICAL = 1e15  # hardly any quantity is larger in a usual unit

# Maps and undo
FAR_OUTSIDE = 2.0  # times a map's range; a straight line says nothing out there
FEWEST_DISPUTES = 5.0  # that reopen a node; fewer may be spikes
FORGIVEN = 0.2  # disputes for each step of agreement, so that rare spikes never add up
YOUTH = 300  # readings for which what is learned after a start is provisional, and a copy is kept for a doubt
FAR_OFF = 100.0  # times its variance, for a first guess that a retry doubts
RETRIES = 4  # of a start; a model that is wrong would otherwise lose all of its youth
RESTART_AFTER = 10  # failed steps in a row that no reading has helped

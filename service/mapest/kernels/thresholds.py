"""The thresholds of the protection, each with its reason.

Sizes are in standard deviations of a sensor's usual errors, which are learned, so none depends on the plant
or its units. Counts are in a sensor's own readings, or for an input in steps.
"""

# Sizes
FAR = 6.0  # noise alone never moves a reading this far; it marks a jump, and the edge of lying still
NEAR = 3.0  # a healthy reading, or the mean of a few, is within this in all but one case of 400
SMALL = 0.4  # share of an error that is no more than a detail of it
MOST = 0.8  # share of a contest's readings, or of the way to a node
MUCH = 2.0  # times a variance: a rise that changes what the filter has learned
CLEARLY = 1.2  # times another filter's mean error, for a filter to be the worse one
WILD = 30.0  # times the size of the prediction: more likely a wrong unit than a wrong guess
ABSURD = 1e6  # the same, for an error code or a corrupted word, however long it lasts
UNHEARD_OF = 1e9  # times the largest value so far, for a signal that has no prediction
ODD_REPEATS = 14.0  # times its usual run of repeats; for runs of a geometric length, once in a million
FAR_OUTSIDE = 2.0  # times a map's range; a straight line says nothing out there
SURE = 12.0  # a log-likelihood ratio; chance gives a wrong model that much once in 160,000 tries

# Counts
TWICE = 2  # in a row: more than a lone spike or a lost message
RUN = 10  # in a row outside the gate that agree with each other: a change, not a burst of spikes
RECENT = 20  # over which the present mean of the errors, or a signal's present way of moving, is taken
AGREEMENT = 50  # that end a doubt or a contest: enough for a wrong rate to have shown
EXPERIENCE = 100  # for which the model must have been right before it may call a signal wrong
PATIENCE = 1000  # at most, for which a doubt stands without new evidence, and over which "usual" is taken
YOUNG = 4000  # steps; what is found this soon after the start has most likely been there all along
HARMLESS = 3000  # of agreement, after which a jump is forgotten

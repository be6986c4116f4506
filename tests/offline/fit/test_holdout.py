import numpy as np
import pytest

from mapest.offline.fit.holdout import Trial


@pytest.mark.parametrize(
    ("errors", "beats", "matches"),
    [
        ([0.9] * 8, True, True),
        ([0.99] * 8, False, True),
        ([0.5] + [1] * 7, False, True),
        ([1.05] * 8, False, False),
        ([0.9] * 4 + [np.nan] * 4, True, True),
    ],
)
def test_a_tuning_wins_only_by_a_margin_that_holds_across_the_cuts(errors, beats, matches):
    trial, other = Trial(np.array(errors)[:, None], frozenset()), Trial(np.ones((8, 1)), frozenset())
    assert (trial.beats(other), trial.matches(other)) == (beats, matches)

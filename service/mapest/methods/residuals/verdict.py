"""The residual test of one sensor, from its recorded readings to a verdict."""

import math
from typing import NamedTuple

from mapest.methods.residuals.causes import TIMES, Cause, Regressors
from mapest.methods.residuals.contest import Contest, Score
from mapest.methods.residuals.screen import bias_of, is_suspect
from mapest.methods.residuals.series import Layout, Series

EVIDENT = 40.0  # chi-square
CLEARLY = 10.0  # deviance by which a cause must beat the others, and a hundredth of what it explains
LOOSE = 0.12  # share of what `follows` explains that does not count, as its many terms can mimic any cause
LEFT_OF_JITTER = 0.3  # share of the chi-square of the inputs' noise that its remains can pass for
LARGE, NOTABLE = 0.1, 0.03  # shares of the whitened surprises
FINALISTS = 3
TIMING = ("delay", "lag")


class Pattern(NamedTuple):
    cause: Cause
    """The likeliest. For a bias, its size is the mean innovation in the prediction's standard deviations."""
    share: float
    clear: bool
    """It beats the other causes."""
    large: bool
    """It makes the fit poor."""
    either: bool = False
    """A dead time or lag of an input could as well be the sensor's."""


class Verdict(NamedTuple):
    pattern: Pattern | None
    input_noises: dict[int, float]
    """For each channel whose jitter the readings lack, its standard deviation."""
    regressed: bool = True
    """The quick part of the test was not enough."""


def judge(series: Series, layout: Layout) -> Verdict:
    verdict = _regress(series, layout) if is_suspect(series) else Verdict(None, {}, False)
    bands, share = bias_of(series)
    if abs(bands) > 2 and share > NOTABLE and not (verdict.pattern and verdict.pattern.large):
        return verdict._replace(pattern=Pattern(Cause("bias", None, bands), share, True, share > LARGE))
    return verdict


def _regress(series: Series, layout: Layout) -> Verdict:
    regressors = Regressors(series, layout)
    contest = Contest(series, regressors)
    scores, pattern = contest.scores([*regressors.first_guesses(), *contest.dead_times()]), None
    if scores and scores[0].evidence > EVIDENT and scores[0].share > NOTABLE / 2:
        scores = _finalists(contest, regressors, scores)
        contest.adapt_to(scores[0])
        pattern = _pattern(scores, contest.count, regressors)
    lacking = contest.unfollowed(scores[0] if pattern else None)
    jitter = sum(evidence for lacked, evidence in lacking.values() if lacked > 0)
    DBG[:] = [scores, jitter, lacking, 0]
    if pattern and scores[0].evidence < LEFT_OF_JITTER * jitter:
        pattern = None
    noises = {
        i: regressors.jitters[i].sd * math.sqrt(min(lacked, 1.0))
        for i, (lacked, evidence) in lacking.items()
        if lacked > LEFT_OF_JITTER and evidence > EVIDENT
    }
    return Verdict(pattern, noises)


DBG: list = []


def _rival(cause: Cause) -> tuple[str, int | None]:
    """What sets a cause apart. Where a dead time or lag lies is a later question."""
    return cause.code, None if cause.code in TIMING else cause.source


def _finalists(contest: Contest, regressors: Regressors, scores: list[Score]) -> list[Score]:
    """The best few causes, each sized finely and with the whitening that suits it. The likeliest is first."""
    contest.adapt_to(scores[0])
    leading = [score.cause for score in scores if score.evidence > 0.2 * scores[0].evidence][: 2 * FINALISTS]
    scores = contest.scores(
        [*contest.dead_times(), *(c for cause in leading for c in regressors.near(cause, 1.35))]
    )
    rivals: dict[tuple[str, int | None], list[Score]] = {}
    for score in scores:
        if score is scores[0] or score.evidence > 0.3 * scores[0].evidence:
            rivals.setdefault(_rival(score.cause), []).append(score)
    finals = []
    for own in list(rivals.values())[:FINALISTS]:
        contest.adapt_to(own[0])
        finals += contest.scores(cause for score in own[:2] for cause in regressors.near(score.cause, 1.12))
    count = contest.count
    handicapped = [
        score._replace(
            deviance=score.deviance + LOOSE * _explained(score, count) * (score.cause.code == "follows")
        )
        for score in finals
    ]
    return sorted(handicapped, key=lambda score: score.deviance)


def _explained(score: Score, count: float) -> float:
    """The deviance that a cause takes off."""
    return -count * math.log(max(1 - score.share, 1e-12))


def _pattern(scores: list[Score], count: float, regressors: Regressors) -> Pattern | None:
    margin = CLEARLY + 0.01 * _explained(scores[0], count)
    close = [score for score in scores if score.deviance < scores[0].deviance + margin]
    # The sensor's own level moves with any input, so an input that does as well is the better answer.
    best = next(
        (s for s in close if s.cause.code == scores[0].cause.code and s.cause.source is not None), close[0]
    )
    cause = best.cause
    if best.evidence < EVIDENT or best.share < NOTABLE / 2 or regressors.is_jitter(cause):
        return None
    clear = all(score.cause[:2] in (cause[:2], (cause.code, None)) for score in close)
    if cause.code in TIMING:
        clear = all(score.cause.code == cause.code for score in close) and abs(cause.size) < TIMES[-1]
    if cause.code == "dynamics":  # a model that is nearly right, or does not move at all, has another flaw
        clear &= bool(-0.6 < best.factors[0] and abs(best.factors[0]) > 0.1)
    if cause[:2] == ("follows", None):  # most causes show in the level too
        clear &= best.share > 2 * LARGE
    timing = clear and cause.code in TIMING and abs(cause.size) > 0.7
    large = timing or best.share > (LARGE / 2 if clear else LARGE)
    if not large and best.share < NOTABLE:
        return None
    either = len(regressors.sources) == 1 or any(score.cause[:2] == (cause.code, None) for score in close)
    return Pattern(cause, best.share, clear, large, either)

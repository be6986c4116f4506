"""The residual test of one sensor, from its recorded readings to a verdict."""

import math
from typing import NamedTuple

from mapest.methods.residuals.causes import RAMP, Cause, Regressors
from mapest.methods.residuals.change import readings_since_change
from mapest.methods.residuals.contest import Contest, Score
from mapest.methods.residuals.screen import bias_of, has_burst, is_suspect
from mapest.methods.residuals.series import Layout, Series

EVIDENT = 40.0  # chi-square
CLEARLY = 10.0  # deviance by which a cause must beat the others, and a hundredth of what it explains
LOOSE = 0.12  # share of what `follows` explains that does not count, as its many terms can mimic any cause
LEFT_OF_JITTER = 0.3  # share of the chi-square of the inputs' noise that its remains can pass for
ALL_OF_JITTER = 0.6  # if the readings lack this share of it, all is noise; its estimate is itself noisy
LARGE, NOTABLE = 0.15, 0.03  # shares of the whitened surprises
SHORTEST, LONG = 0.7, 60.0  # readings, of a dead time or lag
LEAST_SPEED, SLOWEST = 0.1, 0.6  # shares by which a plant's speed must differ, and may fall short
WHOLE = 0.745  # the least factor on the regressor of a play
FAINT = 0.02  # of their expected variance; innovations below this are harmless, whatever their pattern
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
    since_change: int | None = None
    """The readings since the plant changed. A window with two plants in it shows nothing else."""


def judge(series: Series, layout: Layout) -> Verdict:
    suspect = ((series.innovation / series.sd) ** 2).sum() > FAINT * series.used.sum() and is_suspect(
        series, layout
    )
    verdict = Verdict(None, {}, False)
    if (burst := has_burst(series)) or suspect:
        regressors = Regressors(series, layout)
        if burst and (since := readings_since_change(series, layout, regressors)):
            return Verdict(Pattern(Cause("changed", None), 1.0, True, True), {}, since_change=since)
        if suspect and is_suspect(regressors.known, layout):
            verdict = _regress(series, regressors)
    bands, share = bias_of(series)
    if abs(bands) > 2 and share > NOTABLE and not (verdict.pattern and verdict.pattern.large):
        return verdict._replace(pattern=Pattern(Cause("bias", None, bands), share, True, share > LARGE))
    return verdict


def _regress(series: Series, regressors: Regressors) -> Verdict:
    contest = Contest(series, regressors)
    scores, pattern = contest.scores([*regressors.first_guesses(), *contest.dead_times()]), None
    if scores and scores[0].evidence > EVIDENT and scores[0].share > NOTABLE / 2:
        scores = _finalists(contest, regressors, scores)
        contest.adapt_to(scores[0])
        pattern = _pattern(scores, contest.count, regressors)
    lacking = contest.unfollowed(scores[0] if pattern else None)
    jitter = sum(evidence for lacked, evidence in lacking.values() if lacked > 0)
    if pattern and scores[0].evidence < LEFT_OF_JITTER * jitter:
        pattern = None
    noises = {
        i: regressors.jitters[i].sd * math.sqrt(min(lacked / ALL_OF_JITTER, 1.0))
        for i, (lacked, evidence) in lacking.items()
        if lacked > LEFT_OF_JITTER and evidence > EVIDENT
    }
    return Verdict(pattern, noises)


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
    ranked = []
    for score in finals:
        handicap = LOOSE * _explained(score, contest.count) * (score.cause.code == "follows")
        # A cause may also make up for what the regression lacks and the filter has. That is no pattern.
        share = min(score.share, contest.gain_on_filter(score))
        ranked.append(score._replace(deviance=score.deviance + handicap, share=share))
    return sorted(ranked, key=lambda score: score.deviance)


def _explained(score: Score, count: float) -> float:
    """The deviance that a cause takes off."""
    return -count * math.log(max(1 - score.share, 1e-12))


def _pattern(scores: list[Score], count: float, regressors: Regressors) -> Pattern | None:
    margin = CLEARLY + 0.01 * _explained(scores[0], count)
    close = [score for score in scores if score.deviance < scores[0].deviance + margin]
    alike = [score for score in close if score.cause.code == scores[0].cause.code]
    # What the sensor can do, an input can mimic and the other way round. The input is the commoner cause.
    best = next((score for score in alike if score.cause.source is not None), alike[0])
    cause = best.cause
    if best.evidence < EVIDENT or best.share < NOTABLE / 2 or regressors.is_jitter(cause):
        return None
    sources = {score.cause.source for score in alike}
    placed = cause.code in TIMING or sources <= {cause.source, None}
    clear = len(alike) == len(close) and placed and _is_plausible(best, regressors.main)
    large = best.share > (LARGE / 3 if clear else LARGE) or (clear and cause.code in TIMING)
    if not large and best.share < NOTABLE:
        return None
    return Pattern(cause, best.share, clear, large, len(regressors.sources) == 1 or None in sources)


def _is_plausible(score: Score, main: int | None) -> bool:
    """A cause may win merely as the best stand-in for one that was not tried."""
    code, source, size = score.cause
    if code in TIMING:  # a very long one is much like a gain that is too high
        return (abs(size) > SHORTEST or size == -RAMP) and (abs(size) < LONG or score.share > LARGE)
    if code == "backlash":  # if no size of play fits in full, it merely smooths the input
        return bool(score.factors[0] > WHOLE)
    if code == "dynamics":
        return bool(score.factors[0] > -SLOWEST and abs(score.factors[0]) > LEAST_SPEED)
    # Most causes show in the sensor's level and in that of its main input too.
    return code != "follows" or source not in (None, main) or score.share > 2 * LARGE

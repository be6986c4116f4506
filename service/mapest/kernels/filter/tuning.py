"""Learning how large each disturbance is and how long it lasts, from the filter that holds it.

Both are moved along the gradient of the innovations' likelihood, in steps that shrink as evidence gathers.

- *Noise.* Over a few of the filter's response times its estimate follows the disturbance, so a sum of
  innovations that long has the variance of white ones, times the true noise over the assumed one. The noise
  is the running mean of what those sums show, so a load that comes in rare steps keeps its size between them.
- *Memory.* The mean square of the disturbance, with its uncertainty, should equal its lasting variance. If it
  is larger at the same noise, the memory is longer.

A new disturbance begins with a *search*, in which its noise follows the last few readings, at any scale.

A *lasting* disturbance leaves a map to be learned from fast changes, which is where equations are most often
wrong. That price is worth paying where a controller moves the input because of the load, as the map would
otherwise be biased. Elsewhere a load only makes the map less certain. So there a disturbance stays *brief*,
and what it leaves in long sums of innovations, its *excess*, goes into the bands.
"""

import math

from mapest.kernels.filter.belief import Belief, Disturbance, lasting_variance, size_of
from mapest.kernels.filter.offsets import forget
from mapest.kernels.maps.records import Maps
from mapest.kernels.model import Model
from mapest.kernels.runtime.arithmetic import clip, finite, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Mask
from mapest.kernels.thresholds import EXPERIENCE, FAR, MUCH, NEAR, YOUNG

LONG, SHORT = 500.0, 10.0  # steps: the first memory of a lasting disturbance, and the most of a brief one
EXCESS_STEPS = 1000.0  # that the sums behind `excess` span
RESPONSES = 8.0  # response times of the filter that a sum of innovations spans
LEAST_GAIN = 0.05  # a filter that responds more slowly counts as this fast
SEARCH_STEPS, SEARCH_READINGS = 256.0, 4.0  # a search lasts for both
SEARCH_WEIGHT, MOST_WEIGHT = 12.0, 500.0  # samples that its result is worth, and that are kept
FIRST_MEMORIES, MOST_MEMORIES = 20.0, 100.0  # the same for the first guess of a memory
GROWN = 20.0  # samples' worth of excess, after which the older samples are dropped
IN_STEPS = 24.0  # the `bursts` of a load that comes in steps, as a new one is taken to
REWEIGHED = 1.3  # times its power; a smaller rise leaves the parameters alone


@inlined
def power_of(disturbance: Disturbance) -> float:
    """How much it disturbs a mean over a long time, which is what a parameter is."""
    return disturbance.noise * disturbance.memory**2


@kernel
def begin_search(disturbance: Disturbance, noise: float) -> None:
    disturbance.noise = disturbance.began = noise
    disturbance.searched = disturbance.sought = disturbance.memories = disturbance.growth = 0.0
    disturbance.total = disturbance.chance = disturbance.gain = disturbance.mean = 0.0
    disturbance.slow_total = disturbance.slow_chance = disturbance.slow_samples = disturbance.excess = 0.0
    disturbance.weight, disturbance.waited, disturbance.bursts = 1.0, 0, IN_STEPS
    disturbance.assumed = power_of(disturbance)


@inlined
def begin_at(disturbance: Disturbance, place: int, memory: float, noise: float) -> None:
    disturbance.place, disturbance.memory = place, memory
    begin_search(disturbance, noise)


@inlined
def move_to(disturbance: Disturbance, place: int, memory: float, factor: float) -> None:
    """Its noise is multiplied by the factor."""
    disturbance.noise *= factor
    disturbance.place, disturbance.memory = place, memory
    disturbance.began, disturbance.memories, disturbance.excess = disturbance.noise, 0.0, 0.0
    disturbance.assumed = power_of(disturbance)


@inlined
def begin_level(level: Disturbance, jitter: float) -> None:
    level.memory, level.jitter = math.inf, jitter
    begin_search(level, jitter / EXPERIENCE)


@inlined
def tune_level(level: Disturbance, innovation: float, S: float, steps: int, count: float) -> None:
    """Learn from a value of its meter, `steps` after the one before. The jitter is a mean over `count`."""
    level.waited = steps
    note_innovation(level, innovation, S, level.jitter)
    tune_noise(level)
    level.jitter += (level.jitter / S * innovation * innovation - level.jitter) / count


@inlined
def copy_level(level: Disturbance, source: Disturbance) -> None:
    level.noise, level.jitter, level.memory, level.searched = source.noise, source.jitter, math.inf, 1.0


@inlined
def note_innovation(disturbance: Disturbance, innovation: float, S: float, noise: float) -> None:
    """`noise` is the part of S that is the reading's own."""
    disturbance.miss, disturbance.gain = innovation / math.sqrt(S), max(1.0 - noise / S, LEAST_GAIN)


@kernel
def note_reading(model: Model, belief: Belief, j: int, innovation: float, S: float, noise: float) -> None:
    """Give sensor j's innovation to the disturbances that are learned from it."""
    for i in range(size_of(model, belief)):
        named = has(model.loads, i) and model.named[i].sensor == j
        if has(belief.active, i) and (named or i == model.sensors[j].disturbance):
            note_innovation(belief.disturbances[i], innovation, S, noise)


@inlined
def forget_innovations(model: Model, belief: Belief) -> None:
    for i in range(size_of(model, belief)):
        belief.disturbances[i].gain = 0.0


@kernel
def tune_disturbances(model: Model, belief: Belief, maps: Maps, controlled: Mask, age: float) -> None:
    """Learn from the closing step. The estimator is `age` steps old."""
    for i in range(size_of(model, belief)):
        disturbance = belief.disturbances[i]
        disturbance.waited += 1
        if not (has(belief.active, i) and disturbance.gain > 0.0 and finite(disturbance.miss)):
            continue
        if has(model.loads, i):
            tune_named(model, belief, i)
        elif has(controlled, i):
            disturbance.excess = 0.0 if disturbance.memory > SHORT else disturbance.excess
            tune_noise(disturbance)
            tune_memory(model, belief, i)
        else:
            tune_brief(model, belief, i)
        if power_of(disturbance) > REWEIGHED * disturbance.assumed:
            reweigh(model, belief, maps, i, age)
        disturbance.gain, disturbance.waited = 0.0, 0


@inlined
def tune_named(model: Model, belief: Belief, i: int) -> None:
    spec, disturbance = model.named[i], belief.disturbances[i]
    if spec.learns_size or spec.learns_memory:
        tune_noise(disturbance)
    if not spec.learns_size:
        keep_size(disturbance, model.initial_variance[i], spec.learns_memory)
    elif spec.learns_memory:
        tune_memory(model, belief, i)


@inlined
def tune_brief(model: Model, belief: Belief, i: int) -> None:
    """Here a rise is as likely the equations' error in a new range, so it says nothing of the past."""
    disturbance = belief.disturbances[i]
    noise, disturbance.growth = disturbance.noise, 0.0
    tune_noise(disturbance)
    disturbance.assumed *= disturbance.noise / noise
    before = disturbance.memory
    tune_memory(model, belief, i)
    disturbance.memory = min(disturbance.memory, max(SHORT, disturbance.waited, before))
    watch_excess(disturbance)


@kernel
def tune_noise(disturbance: Disturbance) -> None:
    share = disturbance.gain / RESPONSES  # of an independent sample
    disturbance.total = (1.0 - share) * disturbance.total + disturbance.miss
    disturbance.chance = (1.0 - share) ** 2 * disturbance.chance + 1.0
    ratio = disturbance.total**2 / disturbance.chance
    disturbance.growth = max(disturbance.growth + share * (min(ratio, FAR) - MUCH), 0.0)
    if disturbance.growth > GROWN:
        disturbance.growth, disturbance.weight = 0.0, min(disturbance.weight, SEARCH_WEIGHT)
    rate = share / disturbance.weight
    factor = 1.0 + (ratio - 1.0) * rate
    disturbance.noise = clip(factor * disturbance.noise, 1e-12 * disturbance.began, 1e24 * disturbance.began)
    disturbance.total /= math.sqrt(max(factor, 1.0))  # or the same misses would raise it again
    if disturbance.searched < 1.0:
        search(disturbance)
        return
    disturbance.weight = min(disturbance.weight + share, MOST_WEIGHT)
    disturbance.bursts += rate * (min(ratio, EXPERIENCE) ** 2 - disturbance.bursts)
    disturbance.assumed += rate * min(power_of(disturbance) - disturbance.assumed, 0.0)


@inlined
def search(disturbance: Disturbance) -> None:
    """Its result is the mean of the noise over it, which keeps the size of a step that set it off."""
    done = min(disturbance.waited / SEARCH_STEPS, 1.0 / SEARCH_READINGS)
    disturbance.searched += done
    disturbance.sought += done * disturbance.noise
    if disturbance.searched >= 1.0:
        disturbance.noise, disturbance.weight = disturbance.sought, SEARCH_WEIGHT
        disturbance.assumed = min(disturbance.assumed, power_of(disturbance))


@inlined
def keep_size(disturbance: Disturbance, variance: float, learns_memory: bool) -> None:
    """Its variance is given, so its noise can only show its memory."""
    if learns_memory:
        disturbance.memory = clip(-2.0 / math.log1p(-min(disturbance.noise / variance, 0.8)), 1.0, 1e9)
    disturbance.noise *= variance / lasting_variance(disturbance)


@inlined
def deviation_of(model: Model, belief: Belief, i: int) -> tuple[float, float]:
    """How far disturbance i is from the mean that it fades to, and the variance of that."""
    x, P, k = belief.x, belief.P, model.named[i].mean if has(model.loads, i) else -1
    if k < 0:
        return float(x[i] - model.initial[i]), float(P[i, i])
    mean = math.exp(x[k]) if has(model.logarithmic, k) else x[k]
    slope = mean if has(model.logarithmic, k) else 1.0
    return float(x[i] - mean), float(P[i, i] - 2.0 * slope * P[i, k] + slope * slope * P[k, k])


@kernel
def tune_memory(model: Model, belief: Belief, i: int) -> None:
    """What it has held all along is left out. That is an error of the parameters, which they are to learn."""
    disturbance, (deviation, variance) = belief.disturbances[i], deviation_of(model, belief, i)
    share = min(disturbance.waited / disturbance.memory, 1.0)  # of an independent sample
    if disturbance.searched >= 1.0 and finite(deviation + variance):
        disturbance.memories = min(disturbance.memories + share, MOST_MEMORIES)
        disturbance.mean += (deviation - disturbance.mean) * share / disturbance.memories
        ratio = ((deviation - disturbance.mean) ** 2 + variance) / lasting_variance(disturbance)
        factor = 1.0 + (clip(ratio, 0.0, NEAR * NEAR) - 1.0) * share / (FIRST_MEMORIES + disturbance.memories)
        disturbance.memory = max(factor * disturbance.memory, 1.0)
        disturbance.memories /= max(factor, 1.0)  # the same past holds fewer of the longer ones


@inlined
def watch_excess(disturbance: Disturbance) -> None:
    share = min(disturbance.waited / EXCESS_STEPS, disturbance.gain / RESPONSES)
    disturbance.slow_total = (1.0 - share) * disturbance.slow_total + clip(disturbance.miss, -FAR, FAR)
    disturbance.slow_chance = (1.0 - share) ** 2 * disturbance.slow_chance + 1.0
    disturbance.slow_samples = min(disturbance.slow_samples + share, MOST_MEMORIES)
    ratio, disturbance.response = (
        disturbance.slow_total**2 / disturbance.slow_chance,
        disturbance.gain / disturbance.waited,
    )
    disturbance.excess += (ratio - disturbance.excess) * share / disturbance.slow_samples


@kernel
def reweigh(model: Model, belief: Belief, maps: Maps, i: int, age: float) -> None:
    """The disturbance has proved larger than it was taken for while the parameters were being learned.

    What an old filter learned before the disturbance came owes nothing to the search for its size.
    """
    disturbance, reach = belief.disturbances[i], 0
    for j in range(model.n_sensors):
        if model.sensors[j].disturbance == i or has(model.sensors[j].upstream, i):
            reach |= model.sensors[j].reach
    rise, disturbance.assumed = power_of(disturbance) / disturbance.assumed, power_of(disturbance)
    if disturbance.searched >= 1.0 or age < YOUNG:
        forget(model, belief, maps, reach & ~model.frozen, in_hindsight(rise, age, 4.0 * YOUNG))


@inlined
def in_hindsight(rise: float, age: float, soon: float) -> float:
    """The factor by which what was learned is too certain, once a noise has proved this much larger.

    One that is found `soon` after the start has most likely been wrong all along. One that is found after
    months has more likely just risen, and the past stands.
    """
    return 1.0 + (rise - 1.0) * soon / max(age, soon)

"""What a checkpoint, a retune, a freeze and a reset do to each quantity, under every method.

- The plant file always wins on what it states as certain. A value with `sd = 0` is the file's `initial`,
  node by node. No value lies beyond `min` and `max`, and a map obeys `monotone`.
- Everything else that was learned wins over the file's `initial` and `sd`, until it is reset.
- While other parameters learn, a frozen one is *pinned*: they take it as exactly known, as with `sd = 0`.
  Otherwise its uncertainty, which can no longer shrink, would let a parameter that is tied to it wander.
- What was learned beside a fixed or pinned value rests on that value. So when it is released, the
  parameters that share a sensor with it lose as large a share of their certainty as it lacks itself.
- A learned noise level stays until everything is reset, unless the file's is higher. So does a disturbance,
  unless its place or unit has changed, or a retune changes a dead time or lag.
- A restore brings back each sensor's trust, unless its unit has changed. A reset leaves that as it is.
- A restore and a reset start the states afresh. A retune and a freeze leave them as they are.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from mapest.memory.carryover import carry_over, transfer
from mapest.memory.memory import Memory


def restored(saved: Memory, prior: Memory, path: Path) -> Memory:
    """A checkpoint, fitted to the plant file as it is now. `prior` is what that file alone says."""
    return obeying(carry_over(saved, prior, path), prior)


def reset(memory: Memory, names: Collection[str], prior: Memory) -> Memory:
    kept = [name for name in memory.entries if name not in names]
    result = replace(transfer(memory, kept, prior), extra={})
    return result if kept else replace(result, age=0.0, noises={}, disturbances={}, form={})


def obeying(memory: Memory, prior: Memory) -> Memory:
    """`memory`, with the fixed values, bounds and directions of the plant file in force."""
    result, fixed = memory.copy(), prior.covariance.diagonal() == 0
    freed = (memory.covariance.diagonal() == 0) & ~fixed
    taken = fixed | freed
    result.mean[taken], result.margin[taken] = prior.mean[taken], 0.0
    result.covariance[taken, :] = result.covariance[:, taken] = 0.0
    result.covariance[np.ix_(taken, taken)] = prior.covariance[np.ix_(taken, taken)]
    result.constrain(prior.entries)
    _release(result, [name for name, entry in prior.entries.items() if freed[entry.part].any()], prior)
    unchanged = np.array_equal(result.mean, memory.mean) and np.array_equal(
        result.covariance, memory.covariance
    )
    return memory if unchanged else replace(result, extra={})


def pinned_among(frozen: Collection[str], pinned: Collection[str], learnable: Collection[str]) -> list[str]:
    """Which of the frozen parameters are pinned. Those that were `pinned` stay so until they are resumed."""
    others_learn = any(name not in frozen for name in learnable)
    return [name for name in learnable if name in frozen and (others_learn or name in pinned)]


def repinned(memory: Memory, before: Collection[str], after: Collection[str], prior: Memory) -> Memory:
    """`memory`, once the parameters in `after` are pinned instead of those in `before`."""
    result = replace(memory.copy(), extra={})
    _release(result, [name for name in before if name not in after], prior)
    for name in after:
        _take_as_known(result, name)
    return result


def _take_as_known(memory: Memory, name: str) -> None:
    """Condition the others on this parameter. It keeps its own covariance, which is shown with it."""
    covariance, part = memory.covariance, memory.entries[name].part
    own, cross = covariance[part, part].copy(), covariance[:, part].copy()
    cross[part] = 0.0
    if cross.any():
        sd = np.sqrt(np.where(own.diagonal() > 0, own.diagonal(), 1.0))
        inverse = np.linalg.pinv(own / np.outer(sd, sd), rcond=1e-12, hermitian=True)
        covariance -= (cross / sd) @ inverse @ (cross / sd).T
    covariance[part, :] = covariance[:, part] = 0.0
    covariance[part, part] = own


def _release(memory: Memory, names: Iterable[str], prior: Memory) -> None:
    for name in names:
        part = prior.entries[name].part
        variance, initial = memory.covariance.diagonal()[part], prior.covariance.diagonal()[part]
        if not initial.any():
            continue
        share = min(float(np.median(variance[initial > 0] / initial[initial > 0])), 1.0)
        for other in prior.entries[name].linked - {name, *memory.frozen}:
            linked = prior.entries[other].part
            memory.covariance[linked, :] *= np.sqrt(1 - share)
            memory.covariance[:, linked] *= np.sqrt(1 - share)
            memory.covariance[linked, linked] += share * prior.covariance[linked, linked]

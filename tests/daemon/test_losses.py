import random

import pytest

from mapest.daemon.losses import GAPS, SOURCES, Losses
from mapest.protocol.wire import Sample


def source(numbers, names="u", without=()):
    """Samples with the given numbers, which take turns to hold one of `names`."""
    return [Sample({names[n % len(names)]: random.random()}, None, n) for n in numbers if n not in without]


def together(*sources):
    """Each source's samples, spread evenly over the same time."""
    timed = [(i / len(samples), k, s) for k, samples in enumerate(sources) for i, s in enumerate(samples)]
    return [sample for *_, sample in sorted(timed)]


def shuffled(samples, reach, seed=0):
    chance = random.Random(seed)
    return [s for _, s in sorted(enumerate(samples), key=lambda pair: pair[0] + chance.uniform(0, reach))]


def count(samples, losses=None):
    losses = losses or Losses()
    for sample in samples:
        losses.take(sample.seq, sample)
    return losses.lost


def test_a_gap_counts_at_once_and_is_taken_back_when_it_is_filled():
    losses = Losses()
    assert [count([sample], losses) for sample in source([7, 8, 12, 10, 13, 9])] == [0, 0, 3, 2, 2, 1]


@pytest.mark.parametrize("reach", [2, 5, 30, 200])
@pytest.mark.parametrize("seed", range(10))
def test_samples_out_of_order_are_not_lost(reach, seed):
    assert count(shuffled(source(range(2000)), reach, seed)) == 0


@pytest.mark.parametrize("seed", range(10))
def test_a_gap_counts_among_swapped_samples(seed):
    assert count(shuffled(source(range(500), without={50, 200, 201, 400}), 3, seed)) == 4


def test_duplicates_neither_count_nor_hide_a_gap():
    s = source(range(400), without={150})
    assert count(s[:100] + s[50:200] + s[199:300] + s[260:] + s[-1:]) == 1
    assert count(together(s, s)) == 1


def test_a_number_that_is_used_twice_is_no_loss():
    assert count(source(sorted([*range(200), *range(5, 200, 7)]))) == 0
    assert count(source([0] * 100)) == 0


def test_a_source_may_restart_its_numbers():
    assert count(source([*range(300), *range(100), *range(1, 500), 1 << 40, *range(50)])) == 0
    assert count(source(range(300), without={9}) + source(range(500), without=range(298, 303))) == 6


def test_a_source_may_vary_its_names():
    assert count(source(range(300), "uyz")) == 0
    assert count(source(range(300), "uyz", without={40, *range(100, 150)})) == 51


@pytest.mark.parametrize("names", ["u", "y", "uy"])
@pytest.mark.parametrize("offset", [0, 1, -1, 2, 5, -5, 30, 500, -500, 10**6])
@pytest.mark.parametrize("length", [600, 200])
@pytest.mark.parametrize("gaps", [(), (50,), (50, 51, 52, 120), range(60, 160)], ids=len)
def test_two_sources_each_have_their_own_gaps(names, offset, length, gaps):
    first = 1000 + offset
    other = source(range(first, first + length), names)
    missing = [other[n] for n in gaps]
    assert count(s for s in together(source(range(1000, 1600)), other) if s not in missing) == len(gaps)


@pytest.mark.parametrize("seed", range(20))
def test_many_sources_with_random_gaps_add_up(seed):
    chance = random.Random(seed)
    starts = [chance.choice([0, 3, 40, 5000]) for _ in range(4)]
    sources = [
        source(range(n, n + 500), "uy", {n + k for k in chance.sample(range(50, 400), 5)}) for n in starts
    ]
    assert count(together(*sources)) == 20


def test_only_what_stays_missing_is_settled():
    losses, settled = Losses(), []
    for now, numbers in enumerate([[0, 2], [1, 5], [4], [], []]):
        count(source(numbers), losses)
        losses.settle(now, 1)
        settled.append(losses.settled)
    assert settled == [0, 0, 1, 1, 1]


def test_memory_is_bounded_under_random_numbers():
    losses, chance = Losses(), random.Random(0)
    assert count(source(chance.getrandbits(chance.choice([12, 30, 60])) for _ in range(5000)), losses) >= 0
    assert len(losses._sources) <= SOURCES and len(losses._gaps) <= GAPS

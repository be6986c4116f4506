from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mapest.maps.map import describe
from mapest.memory import checkpoint
from mapest.memory.carryover import same_layout
from mapest.memory.memory import Memory
from mapest.memory.rules import restored
from tests.rigs import CUBIC, FREE, LOG, MAPS, learned, rig

A, PATH = "over.a = [0, 1, 2, 4]\n", Path("state")


def carried(memory, keys):
    plant = rig(keys)
    return restored(checkpoint.decode(checkpoint.encode(memory), PATH), Memory.prior(plant), PATH), plant


def before_and_after(old, new, mean=None):
    memory = learned(plant := rig(old))
    if mean:
        memory.mean[:] = mean
    result, edited = carried(memory, new)
    return memory.map("k", plant), result.map("k", edited)


@pytest.mark.parametrize("kind", MAPS)
def test_every_kind_of_map_comes_through_a_checkpoint_whole(kind):
    before, after = before_and_after(MAPS[kind], MAPS[kind])
    assert describe(after) == describe(before)


@pytest.mark.parametrize(("old", "new"), [(FREE, LOG), (LOG, FREE)])
def test_a_change_of_scale_keeps_the_values_and_their_sd(old, new):
    before, after = before_and_after(old + CUBIC + A, new + CUBIC + A)
    for key in ("values", "node_sd", "slopes", "visits"):
        assert_allclose(getattr(after, key), getattr(before, key))
    assert not same_layout(Memory.prior(rig(old)), Memory.prior(rig(new)))


def test_a_plain_parameter_is_carried_to_log_scale():
    memory = learned(rig(FREE))
    assert_allclose(np.exp(carried(memory, LOG)[0].mean), memory.mean)


def test_a_node_without_a_logarithm_starts_afresh(caplog):
    _, after = before_and_after(FREE + A, LOG + A, [-1, 0, 5, 6])
    assert_allclose([after.values, after.node_sd], [[2, 2, 5, 6], [3, 3, 0.1, 0.1]])
    assert "2 value(s) of 0 or less" in caplog.text


def test_a_map_of_three_axes_is_carried_to_other_nodes_in_another_order():
    over = "over = { angle = [60, 200, 300], c = [1, 2.5], a = [0, 2, 3] }"
    before, after = before_and_after(MAPS["periodic among others"], LOG + over)
    angle, c, a = np.meshgrid(*after.over.values(), indexing="ij")
    assert_allclose(after.values, before(a, angle, c))
    assert (after.node_sd < 0.2 * after.values).all()


def test_a_periodic_cubic_is_carried_across_its_seam():
    over = "over.angle = [10, 100, 200, 300, 340]"
    before, after = before_and_after(MAPS["periodic cubic"], FREE + CUBIC + over)
    assert_allclose(after(np.arange(360)), before(np.arange(360)))


def test_the_file_wins_node_by_node():
    old = "initial = 2\nsd = [0, 1, 1, 1]\n" + A
    _, after = before_and_after(old, "initial = 3\nsd = [1, 1, 1, 0]\n" + A, [2, 5, 6, 7])
    assert_allclose([after.values, after.node_sd], [[3, 5, 6, 3], [1, 0.1, 0.1, 0]])
    _, after = before_and_after(old, "initial = 3\nsd = [0, 1, 1, 0]\nover.a = [0, 0.5, 2, 3]", [2, 5, 6, 7])
    assert_allclose(after.values, [3, 4, 6, 3])
    _, after = before_and_after(old, "initial = 3\nsd = 1\nover.a = [0, 2, 3]", [2, 5, 6, 7])
    assert_allclose([after.values[0], after.node_sd[0]], [3, 1], rtol=0.01)


def test_a_map_may_become_a_table_and_a_map_again(caplog):
    table, plant = carried(learned(rig(FREE + A)), "initial = 7\nsd = 0\n" + A)
    assert_array_equal(table.map("k", plant).values, 7)
    assert "k is a fixed table now" in caplog.text
    again, plant = carried(table, FREE + A)
    assert_array_equal(again.map("k", plant).values, 2)


def test_a_learned_map_is_made_to_obey_a_new_direction():
    _, after = before_and_after(FREE + A, FREE + A + 'monotone = "increasing"', [1, 4, 2, 5])
    assert_allclose(after.values, [1, 3, 3, 5])


def test_a_field_that_a_checkpoint_lacks_takes_its_default():
    memory = learned(rig(FREE))
    del vars(memory)["age"], vars(memory)["frozen"]
    opened = checkpoint.decode(checkpoint.encode(memory), PATH)
    assert (opened.age, opened.frozen) == (0, [])

"""Chains of layers run in stripes, and tensors get addresses."""

from itertools import combinations

import numpy as np
import pytest

from digital_neuron.schedule import Hardware, Memory, predict, schedule
from digital_neuron.schedule.buffers import Span, claim
from digital_neuron.schedule.memory.allocation import allocate
from digital_neuron.schedule.memory.cascades import choose_cascades
from digital_neuron.schedule.memory.stripes import Chains, reach
from dn_models.isa import Region
from dn_tools.bench import workloads
from schedule.graphs import (
    POINTWISE,
    Graph,
    inverted_residual,
    passes,
    planned,
    random_chain,
    same,
)

SMALL_MAP = Hardware(fmap_bytes=16384)


def chains(results):
    return [cascade.chain for cascade in results["cascades"].cascades]


def test_reach_counts_padding_and_stride():
    net = Graph.of((4, 7, 1))
    net.conv(0, 1, same(3, 2))
    first, last = reach(planned(net.network()).operations[0], 0)
    assert (first[:-1].tolist(), last.tolist()) == ([-1, 1, 3, 5], [1, 3, 5, 7])


def test_a_buffer_holds_a_stripe_and_the_columns_that_the_next_one_shares():
    *_, chain = Chains(planned(inverted_residual((24, 24, 32), 64))).grown(0, 4)
    expanded, filtered = chain.rolling[1], chain.rolling[2]
    assert expanded.layout.row_pitch == 6 * expanded.layout.pixel_pitch
    assert not expanded.transient
    assert filtered.layout.row_pitch == 4 * filtered.layout.pixel_pitch
    assert [progress.ends[-1] for progress in chain.progress] == [24] * 3


def test_a_block_too_large_for_the_chip_moves_only_its_ends_and_computes_nothing_twice():
    results = passes(inverted_residual(), SMALL_MAP)
    assert [len(chain.operations) for chain in chains(results)] == [3]
    assert results["program"].scratch_bytes == 0
    steps = sum(getattr(instruction, "steps", 0) for instruction in results["program"].body)
    assert steps == sum(estimate.steps for estimate in results["layouts"].estimates)


def test_nothing_is_cascaded_that_fits_whole():
    assert not any(chain.progress for chain in chains(passes(inverted_residual())))


def test_no_chain_goes_on_past_a_result_that_can_stay_whole():
    chains = Chains(planned(workloads.inverted_residuals(9)))
    assert {chain.operations.stop for chain in chains.starting_at(0)} == {1, 2, 3}


def test_a_chain_goes_on_past_a_small_result_while_a_large_one_is_unread():
    net = Graph.of((24, 24, 8))
    large = net.conv(0, 16, POINTWISE)
    net.add((net.depthwise(large, same(3, 2)), net.max_pool(large, same(3, 2))))
    chains = Chains(planned(net.network(), SMALL_MAP))
    assert max(chain.operations.stop for chain in chains.starting_at(0)) == 3


def test_a_cascade_with_too_many_weights_goes_a_slab_at_a_time():
    net = Graph.of((14, 14, 64))
    net.depthwise(net.conv(0, 144, POINTWISE), same())
    (chain,) = chains(passes(net.network(), Hardware(w_rows=14, fmap_bytes=32768)))
    assert len(chain.slabs) > 1


def test_a_schedule_made_for_a_slow_memory_is_the_faster_on_it():
    network, slow = workloads.mobilenet_v1(0.25, 128), Memory(100, 1)
    tuned, untuned = (schedule(network, SMALL_MAP, memory=it) for it in (slow, Memory()))
    assert predict(tuned).clocks < predict(untuned, slow.latency, slow.bandwidth).clocks


def test_a_new_tensor_goes_where_the_most_will_be_free_in_one_piece():
    resident = (Span(0, 10, 1), Span(70, 100, 2))
    assert claim(resident, 3, 20, {2}, 0, 100)[-1] == Span(10, 30, 3)
    assert claim(resident, 3, 20, {1}, 0, 100)[-1] == Span(50, 70, 3)
    assert claim(resident, 3, 20, {1}, 41, 100) is None


@pytest.mark.parametrize("seed", range(20))
def test_tensors_that_live_together_never_overlap(seed):
    plan = planned(random_chain(np.random.default_rng(seed), 8), Hardware(fmap_bytes=8192))
    cascades = choose_cascades(plan).cascades
    allocation = allocate(plan, cascades)
    assert [it for cascade in cascades for it in cascade.chain.operations] == list(
        range(len(plan.operations))
    )
    assert allocation.extent(None) <= 8192
    assert all(allocation.buffers[tensor].region == Region.OUTPUT for tensor in plan.outputs)
    made = {0: 0} | {it.output: index for index, it in enumerate(plan.operations)}
    for (one, a), (other, b) in combinations(allocation.buffers.items(), 2):
        together = made[one] <= plan.last_use[other] and made[other] <= plan.last_use[one]
        apart = a.address + a.size <= b.address or b.address + b.size <= a.address
        assert apart or a.region != b.region or not together

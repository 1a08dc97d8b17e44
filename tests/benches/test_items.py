"""Constrained-random items, with no simulator: what is drawn keeps to what was asked."""

import numpy as np
import pytest
from pyuvm import uvm_factory

from dn_models import isa, validate
from dn_models.execution import Chip
from dn_models.geometry import Hardware
from dn_models.isa import Feed, Job, Reduce, Transfer
from dn_models.network import Add, Conv, MaxPool
from dn_models.nt import Op
from dn_tb.kit import (
    BusTiming,
    ConstraintError,
    DotProduct,
    JobItem,
    LayerItem,
    Rand,
    Step,
    TransferItem,
    constrained,
    constraint,
)
from dn_tb.programs import generator
from dn_tb.random_layers import random_network
from dn_tb.stimulus import scope
from dn_tb.system.env.host_agent import Access, Accesses

ITEMS = (DotProduct, Step, JobItem, TransferItem, LayerItem, BusTiming)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture(autouse=True)
def own_factory_overrides():
    with scope.of_test(Hardware(), (), ()):
        yield


def draws(kind, rng, name, /, *rules, count=40, **values):
    """Every value that a field takes."""
    items = (
        kind.create(**kind.widest_state).randomize(rng, *rules, **values) for _ in range(count)
    )
    return {value for item in items for value in np.ravel(getattr(item, name)).tolist()}


@pytest.mark.parametrize(
    ("kind", "name", "text", "due"),
    [
        (DotProduct, "weights", "-3..3", set(range(-3, 4))),
        (Step, "gap", "5,14..15", {5, 14, 15}),
        (JobItem, "feed", "RING7,RING9", {Feed.RING7, Feed.RING9}),
        (TransferItem, "beats", "255..257", {255, 256, 257}),
        (LayerItem, "kernel", "7,8", {7, 8}),
        (BusTiming, "stopped", "19..99", {19, 20}),
    ],
)
def test_each_kind_of_item_takes_all_the_values_that_it_is_held_to_and_no_other(
    kind, name, text, due, rng
):
    assert draws(kind, rng, name) - due
    with constrained(f"{kind.label}.{name}={text}"):
        assert draws(kind, rng, name) == due
    assert draws(kind, rng, name, **{name: due}) == draws(kind, rng, name, **{name: text}) == due


@pytest.mark.parametrize("kind", ITEMS)
def test_every_field_can_be_steered_to_either_end(kind, rng):
    beyond_reach = set()
    for name, field in kind.fields.items():
        legal = field.legal(Hardware())
        for value in (legal.least, legal.most):
            try:
                assert draws(kind, rng, name, count=2, **{name: value}) == {value}
            except ConstraintError:
                beyond_reach.add(name)
    assert beyond_reach <= {"groups", "pads"} and (kind is LayerItem or not beyond_reach)


def test_a_constraint_on_a_later_field_steers_the_earlier_ones(rng):
    assert draws(JobItem, rng, "wide", parts=3) == {1}
    assert draws(JobItem, rng, "feed", ys=1) == {Feed.RUN}
    assert draws(BusTiming, rng, "calm", m_axi_r="STUTTER") == {0}
    layer = LayerItem.create(size=2).randomize(rng, kernel=11, pads=0)
    assert min(layer.height, layer.width) >= 11


def test_a_rule_for_one_call_may_join_fields_or_pick_out_one_value(rng):
    assert draws(JobItem, rng, "xs", lambda xs: xs % 1000 == 777, count=5) <= {
        *range(777, 4096, 1000)
    }
    assert draws(JobItem, rng, "low", lambda low, high: low + high == 300, high=[200, 250]) == {
        100,
        50,
    }
    assert max(draws(DotProduct, rng, "weights", lambda weights: weights.max() < 0)) == -1


def test_a_soft_value_holds_until_a_constraint_says_otherwise(rng):
    assert draws(JobItem, rng, "reduce", soft={"reduce": Reduce.MAX, "feed": 0}) == {Reduce.MAX}
    assert Reduce.MAX not in draws(JobItem, rng, "reduce", soft={"reduce": 1}, feed=Feed.RING7)


def test_a_constraint_can_be_turned_off_in_three_ways(rng):
    class Careless(JobItem):
        label = "careless"
        long_rings_are_summed = None

    clash = {"feed": Feed.RING7, "reduce": Reduce.MAX}
    with pytest.raises(ConstraintError, match=r"(?s)feed=RING7.*reduce=MAX.*long_rings_are_summed"):
        JobItem.create().randomize(rng, **clash)
    assert Careless.create().randomize(rng, **clash).reduce == Reduce.MAX
    assert (
        JobItem.create().randomize(rng, off=["long_rings_are_summed"], **clash).feed == Feed.RING7
    )
    with constrained("job.long_rings_are_summed=off"):
        assert Reduce.MAX in draws(JobItem, rng, "reduce", feed=Feed.RING7)


def test_a_subclass_adds_and_replaces_fields_odds_and_constraints(rng):
    class Mine(Step):
        op = Step.op.with_distribution({Op.MAX: 1})
        pause = Rand("Twice the gap", range(32))

        @constraint
        def continues_a_written_slot(self, acc_sel):
            return not acc_sel

        @constraint
        def doubled(self, gap, pause):
            return pause == 2 * gap

    steps = [Mine.create(written=range(8)).randomize(rng) for _ in range(30)]
    assert {(each.op, each.acc_sel, each.pause - 2 * each.gap) for each in steps} == {
        (Op.MAX, 0, 0)
    }


def test_a_mistake_is_named(rng):
    for mistake, words in (
        (lambda: Step.create().randomize(rng, opp=1), "no field 'opp'"),
        (lambda: Step.create().randomize(rng, lambda opp: opp), "no field 'opp'"),
        (lambda: Step.create().randomize(rng, off=["opp"]), "'opp'"),
        (lambda: Step.create(opp=1), "no field 'opp'"),
        (lambda: Step.create().randomize(rng, shift=8), r"step.shift=8.*takes 0\.\.7"),
        (lambda: Step.create().randomize(rng, acc_sel=1), "continues_a_written_slot"),
        (
            lambda: type("Bad", (Step,), {"label": "bad", "c": constraint(lambda _, opp: opp)}),
            "Bad.c.*'opp'",
        ),
        (lambda: type("Bad", (Step,), {"continues_a_written_slot": print}), "needs @constraint"),
    ):
        with pytest.raises(ConstraintError, match=words):
            mistake()


@pytest.mark.parametrize("kind", ITEMS)
def test_create_and_clone(kind, rng):
    item = kind.create("mine").randomize(rng)
    twin = item.clone()
    assert (twin.get_name(), type(twin), str(twin)) == ("mine", kind, str(item))
    assert twin.compare(item) and twin.get_transaction_id() != item.get_transaction_id()
    assert not twin.randomize(rng).compare(item)


def test_a_clone_has_arrays_and_accesses_of_its_own(rng):
    item = DotProduct.create().randomize(rng, x=1)
    item.clone().x[:] = 2
    accesses = Accesses.of(Access(4), wait=False)
    (twin := accesses.clone()).accesses[0].data = 9
    assert (item.x.max(), accesses.accesses[0].data, twin.wait) == (1, 0, False)


def test_the_same_seed_gives_the_same_item():
    assert len({str(JobItem.create().randomize(np.random.default_rng(s))) for s in (1, 1, 2)}) == 2


def test_every_field_of_an_instruction_is_declared():
    fixed = {"wait_loads", "wait_stores", "wait_jobs", "reserved"}
    assert {field.name for field in Job.layout()} - set(JobItem.fields) == fixed | {"opcode"}
    assert {field.name for field in Transfer.layout()} - set(TransferItem.fields) == fixed


def programs(rng, hardware, extremes=("", "", "")):
    """The instructions of legal programs, whose results are mostly defined."""
    chip, writes = Chip(hardware), []
    for extreme in extremes:
        limits = generator.ON_THE_HARNESS
        program = generator.random_program(rng, chip, 40, extreme=extreme, limits=limits)
        chip.run(program.image, elsewhere=program.contents, record=writes.append)
        yield from isa.decode(program.image)[1]
    doubts = np.concatenate([each.doubts for each in writes])
    assert np.count_nonzero(doubts) < len(doubts) / 4


@pytest.mark.parametrize(
    "values",
    [
        {"feed": Feed.RING9, "outbound": 0, "gap": 0},
        {"wide": 0, "use_table": 1, "mask": 0x00FF00FF, "base": 77},
        {"lines": 2, "fill": 0, "x_step": 3, "low": 200},
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "hardware", [Hardware(), Hardware.small(5, nts=1)], ids=["default", "tiny"]
)
def test_every_job_of_a_program_keeps_to_its_constraints(values, hardware, rng):
    with constrained(*(f"job.{name}={value:d}" for name, value in values.items())):
        jobs = [i for i in programs(rng, hardware, ("", "", "slots")) if isinstance(i, Job)]
    assert {tuple(getattr(job, name) for name in values) for job in jobs} == {(*values.values(),)}


@pytest.mark.parametrize(("name", "value"), [("resume", 1), ("finish", 0)])
def test_sums_are_started_and_finished_whatever_the_constraints(name, value, rng):
    with constrained(f"job.{name}={value}", "job.shift=2"):
        jobs = [each for each in programs(rng, Hardware()) if isinstance(each, Job)]
    assert {job.shift for job in jobs} == {2}
    assert len(jobs) / 2 <= sum(getattr(job, name) == value for job in jobs) < len(jobs)


@pytest.mark.parametrize("values", [{"rows": 1, "stride": 5}, {"region": 3}], ids=str)
def test_the_transfers_that_serve_jobs_keep_to_constraints_if_they_can(values, rng):
    with constrained(*(f"transfer.{name}={value}" for name, value in values.items())):
        transfers = [each for each in programs(rng, Hardware()) if isinstance(each, Transfer)]
    assert {tuple(getattr(t, name) for name in values) for t in transfers} == {(*values.values(),)}


def test_transfers_may_all_be_held_to_one_address(rng):
    with constrained("transfer.offset=0 transfer.beats=7 transfer.rows=3 transfer.stride=1"):
        transfers = [i for i in programs(rng, Hardware(), [""] * 6) if isinstance(i, Transfer)]
    assert sum((t.offset, t.beats, t.rows, t.stride) == (0, 7, 3, 1) for t in transfers) > 10


def test_every_layer_of_a_network_keeps_to_its_constraints(rng):
    with constrained("layer.kind=CONV,MAX layer.kernel=3 layer.stride=2"):
        networks = [random_network(rng, 8, size=9) for _ in range(12)]
    for network in networks:
        validate.check(network)
    # An output of 16 bits is copied by an Add.
    layers = (it for network in networks for it in network.layers if not isinstance(it, Add))
    found = {(type(it), it.window.kernel, it.window.stride) for it in layers}
    assert found == {(kind, (3, 3), (2, 2)) for kind in (Conv, MaxPool)}


def test_an_override_reaches_the_jobs_of_a_program_and_ends_with_its_test(rng):
    class Odd(JobItem):
        @constraint
        def odd(self, pad, gap):
            return pad % 2 and gap < 2

    with scope.of_test(Hardware(), (), ()):
        uvm_factory().set_type_override_by_type(JobItem, Odd)
        jobs = [each for each in programs(rng, Hardware()) if isinstance(each, Job)]
    assert {(job.pad % 2, job.gap < 2) for job in jobs} == {(1, True)}
    assert type(JobItem.create()) is JobItem

"""The instruction model, on programs whose outcome can be worked out by hand."""

import re
from dataclasses import replace

import numpy as np
import pytest

from digital_neuron.sim.trace import TraceFile, blame_rtl
from dn_models import packing
from dn_models.execution import Chip, Place, ProgramError, listing
from dn_models.geometry import BEAT, Hardware
from dn_models.isa import End, Feed, Job, Load, Reduce, Region, Store, Target
from dn_tb.programs.operands import product_job
from dn_tb.system.env.seq_lib.programs import assemble

SMALL = replace(Hardware.small(), deep_pipeline=0)
FEATURES = np.arange(1, 257).astype(np.uint8)
# Element e has a weight of 1 in lane e % 25, so that a RUN job copies the bytes that it reads.
COPY = np.eye(32, 25)
INPUT = b"".join(
    (
        FEATURES.tobytes(),
        packing.pack_weights(COPY, SMALL),
        packing.pack_params([0] * 32, [2] * 32, SMALL),
    )
)
LOADS = (
    Load(region=Region.INPUT, beats=16),
    Load(region=Region.INPUT, target=Target.WEIGHTS, offset=16, beats=50),
    Load(region=Region.INPUT, target=Target.PARAMS, offset=66, beats=10),
)
JOB = Job(finish=1, hold=1, mask=0xFFFF, row_limit=999, column_limit=999, wait_loads=0)
OUT = replace(JOB, outbound=1)
STORE = Store(region=Region.OUTPUT, wait_jobs=0)


def output(*instructions, size=BEAT, hardware=SMALL):
    image = assemble(hardware, *LOADS, *instructions, End())
    return Chip(hardware).run(image, INPUT).output(size).tolist()


def test_a_job_reads_pads_and_scales():
    assert output(replace(OUT, base=3), STORE) == list(range(4, 20))
    padded = replace(OUT, base=10, column=-2, column_limit=12, pad=77, low=12, high=80)
    assert output(padded, STORE) == [77, 77, 12, *range(12, 23), 77, 77]
    summed = replace(OUT, depths=3, depth_step=1, shift=1, reduce=Reduce.NT, wide=1)
    sums = np.array(output(summed, STORE), np.uint8).view("<i4")
    assert sums.tolist() == [16 * (36 + 44 + 52), 16 * 9, 16 * 12, 16 * 15]


def test_folding_adds_the_upper_half_to_the_lower():
    folded = replace(OUT, reduce=Reduce.FOLD, mask=0x1FF)
    assert output(folded, STORE)[:9] == [(1 + e) + (17 + e) for e in range(9)]
    with pytest.raises(ProgramError, match="not kept"):
        output(replace(folded, mask=1 << 16, out_base=-16), STORE)


def test_a_narrow_slot_wraps_the_sum_but_not_the_result():
    twice = replace(OUT, base=7, depths=2, shift=3, wide=1, mask=1)
    for narrow, first in ((2, 8 << 12), (3, -8 << 12)):
        found = np.array(output(replace(twice, narrow=narrow), STORE), np.uint8).view("<i4")
        assert found[0] == first + (8 << 12)


def test_a_read_that_meets_a_write_loses_the_rest_of_its_word():
    """Step 0 writes byte 0 as step 8 reads from byte 1, or from byte 8 in the next word."""
    writer = replace(JOB, mask=1)
    assert output(writer, Job(ys=7), replace(OUT, base=8), STORE)[0] == 9
    with pytest.raises(ProgramError, match=r"features 0x1 .* a gap is missing"):
        output(writer, Job(ys=7), replace(OUT, base=1), STORE)
    own = replace(JOB, ys=9, base=1, mask=1, out_y_step=64)
    assert output(replace(own, base=8), replace(OUT, base=512, mask=1, gap=8), STORE)[0] == 9
    with pytest.raises(ProgramError, match=r"features 0x1 .* a gap is missing"):
        output(own, replace(OUT, base=512, mask=1, gap=8), STORE)


def test_a_store_finds_the_outbound_buffer_cleared_only_once_a_job_has_finished():
    with pytest.raises(ProgramError, match="clearing after reset"):
        output(STORE)
    with pytest.raises(ProgramError, match="clearing after reset"):
        output(JOB, replace(STORE, wait_jobs=1))
    assert output(JOB, STORE) == [0] * BEAT


def test_every_write_is_told():
    writes = []
    image = assemble(SMALL, *LOADS, replace(OUT, out_base=-2, mask=0b1101), STORE, End())
    Chip(SMALL).run(image, INPUT, record=writes.append)
    places = [Place.FEATURES, Place.WEIGHTS, Place.PARAMS, Place.OUTBOUND, Place.OUTPUT]
    assert [(w.pc, w.place) for w in writes] == list(zip((1, 2, 3, 4, 8), places, strict=True))
    assert (writes[3].addresses.tolist(), writes[3].values.tolist()) == ([1022, 0, 1], [1, 3, 4])


def test_an_unwritten_byte_does_no_harm_under_a_weight_of_zero_or_a_mask():
    assert output(replace(OUT, base=240), STORE) == [*range(241, 256), 0]


def test_a_job_sees_its_own_results_nine_clocks_later():
    chain = replace(JOB, ys=30, y_step=32, out_base=9 * 32, out_y_step=32)
    again = replace(LOADS[0], local=16)
    result = output(again, chain, replace(OUT, base=38 * 32, gap=8), STORE)
    assert result == FEATURES[64:80].tolist()


PRODUCER, CONSUMER = replace(JOB, out_base=512), replace(OUT, base=512)
SPILL = Store(region=Region.SCRATCH, wait_jobs=0)
HALF = replace(JOB, finish=0, mask=0, base=0, pad=0, column_limit=0)
"""It reads only padding, and so leaves zeros in the slots."""
REST = replace(OUT, resume=1)
RELOAD = Load(region=Region.SCRATCH, local=32, wait_stores=0)


def test_the_deep_pipelines_results_are_seen_sixteen_clocks_later():
    deep = replace(SMALL, deep_pipeline=1)
    assert output(PRODUCER, replace(CONSUMER, gap=15), STORE, hardware=deep) == list(range(1, 17))
    with pytest.raises(ProgramError, match="a gap is missing"):
        output(PRODUCER, replace(CONSUMER, gap=14), STORE, hardware=deep)


@pytest.mark.parametrize(
    ("sound", "index", "change", "message"),
    [
        ([OUT, STORE], 0, {"base": 250}, "PC 4 reads features 0x100, which was never written"),
        ([OUT, STORE], 0, {"w_row": 1}, "PC 4 reads weights .* never written"),
        ([OUT, STORE], 0, {"param_row": 1}, "PC 4 reads params .* never written"),
        ([OUT, STORE], 0, {"resume": 1}, "PC 4 reads slots .* never written"),
        ([OUT, STORE], 0, {"use_table": 1}, "PC 4 reads tables .* never written"),
        ([OUT, STORE], 0, {"feed": Feed.BYTES}, "PC 4 .* fill is too small"),
        ([OUT, STORE], 0, {"feed": Feed.RING7, "ys": 7, "fill": 6}, "PC 4 .* rings cross"),
        ([OUT, STORE], 0, {"base": 1, "offsets": 127}, "PC 4 .* gets no byte"),
        ([replace(OUT, span=16), STORE], 0, {"span": 15}, "PC 4 .* gets no byte"),
        ([replace(HALF, finish=1, keep=1), REST, STORE], 0, {"keep": 0}, "was not kept"),
        ([HALF, replace(REST, narrow=1), STORE], 0, {"narrow": 2}, "kept in fewer bits"),
        ([replace(PRODUCER, out_base=16), OUT, STORE], 0, {"out_base": 15}, "a gap is missing"),
        ([OUT, STORE], 0, {"wait_loads": 1}, "PC 4 uses params .* a wait is missing"),
        ([OUT, STORE], 0, {"parts": 3}, "PC 4 mixes options"),
        ([OUT, STORE], 0, {"parts": 2, "pool_rows": 2}, "PC 4 mixes options"),
        ([OUT, STORE], 0, {"feed": Feed.PRODUCT}, "PC 4 .* fill is too small"),
        ([OUT, STORE], 0, {"reserved": 1}, "PC 4 is illegal: JOB reserved"),
        ([OUT, STORE], 1, {"wait_jobs": 1}, "PC 8 uses outbound 0x0 .* a wait is missing"),
        ([OUT, STORE], 1, {"offset": 1}, "no STORE writes it"),
        ([OUT, replace(LOADS[0], wait_jobs=0), STORE], 1, {"wait_jobs": 1}, "PC 4 .* a wait is"),
        ([OUT, STORE, replace(OUT, wait_stores=0)], 2, {"wait_stores": 1}, "PC 8 .* a wait is"),
        ([OUT, SPILL, RELOAD, CONSUMER, STORE], 2, {"wait_stores": 1}, "PC 9 uses scratch 0x0"),
        ([PRODUCER, replace(CONSUMER, gap=8), STORE], 1, {"gap": 7}, "PC 8 .* a gap is missing"),
        ([PRODUCER, replace(CONSUMER, wait_jobs=0), STORE], 1, {"wait_jobs": 1}, "a gap is"),
        ([PRODUCER, Job(ys=8), CONSUMER, STORE], 1, {"ys": 7}, "PC 12 .* a gap is missing"),
    ],
)
def test_one_field_makes_a_sound_program_undefined(sound, index, change, message):
    assert output(*sound) == list(range(1, 17))
    broken = [*sound[:index], replace(sound[index], **change), *sound[index + 1 :]]
    with pytest.raises(ProgramError, match=message):
        output(*broken)


def test_a_warm_run_skips_the_set_up_and_needs_what_it_left():
    image = assemble(SMALL, *LOADS, OUT, STORE, End(), body=4)
    chip = Chip(SMALL)
    with pytest.raises(ProgramError, match="never written"):
        chip.run(image, warm=True).output(BEAT)
    chip.run(image, INPUT)
    assert chip.run(image, warm=True).output(BEAT).tolist() == list(range(1, 17))


@pytest.mark.parametrize("hardware", [Hardware(8, nts=4), Hardware(5, nts=2), Hardware(5, nts=1)])
def test_every_product_is_exact(hardware):
    line = hardware.line
    a, b = np.indices((256, 256), np.uint8).reshape(2, -1)
    params = packing.pack_params([0] * line, [2] * line, hardware)
    size = hardware.slots * line
    loads = (
        Load(region=Region.INPUT, target=Target.PARAMS, beats=hardware.param_beats),
        Load(region=Region.INPUT, offset=hardware.param_beats, beats=2 * size // BEAT + 1),
    )
    loops = {"xs": hardware.slots, "x_step": line, "out_x_step": line}
    job = product_job(hardware, 3, size + 8, outbound=1, wait_loads=0, **loops).in_planes(size)
    image = assemble(hardware, *loads, job, replace(STORE, beats=2 * size // BEAT), End())
    for x, y in zip(a.reshape(-1, size), b.reshape(-1, size), strict=True):
        sample = params + bytes(3) + x.tobytes() + bytes(5) + y.tobytes() + bytes(8)
        low, high = Chip(hardware).run(image, sample).output(2 * size).reshape(2, -1).astype(int)
        assert (256 * high + low == x.astype(int) * y).all()


def planes(job, *loads, data=b""):
    """The 16 words that a job writes with the high bytes first."""
    job = replace(job, out_base=BEAT).in_planes(-BEAT)
    image = assemble(SMALL, *LOADS, *loads, job, replace(STORE, beats=2), End())
    high, low = Chip(SMALL).run(image, INPUT + data).output(2 * BEAT).reshape(2, -1).astype(int)
    return (256 * high + low).tolist()


def test_a_result_of_16_bits_is_held_at_both_ends():
    assert planes(replace(OUT, base=2, shift=3)) == [min(4096 * x, 65535) for x in range(3, 19)]
    wrapped = [65535] * 7 + [0] * 8 + [0]
    assert planes(replace(OUT, shift=7)) == wrapped


@pytest.mark.parametrize("table", [0, 1])
def test_a_result_of_16_bits_reads_both_tables(table):
    entries = np.arange(256) * 251
    halves = (entries % 256, entries // 256)[:: -1 if table else 1]
    data = b"".join(packing.pack_table(half, 2**32 - 1) for half in halves)
    load = Load(region=Region.INPUT, target=Target.TABLE, beats=SMALL.table_beats)
    loads = [replace(load, local=n, offset=len(INPUT) // BEAT + n * load.beats) for n in (0, 1)]
    job = replace(OUT, base=1, shift=1, use_table=1, table=table)
    assert planes(job, *loads, data=data) == [251 * min(16 * x, 255) for x in range(2, 18)]


@pytest.mark.parametrize(
    ("in_memory", "warm", "reset", "pcs"),
    [
        (0, False, False, [1, 2, 6, 7]),
        (1, False, False, [1, 7]),
        (1, False, True, [1, 2, 6, 7]),
        (0, True, False, [7]),
        (0, True, True, [2, 6, 7]),
        (1, True, True, [2, 6, 7]),
    ],
)
def test_each_start_runs_its_own_part_of_the_program(in_memory, warm, reset, pcs):
    load, writes = LOADS[0], []
    header = {"state_in_memory": in_memory, "reset": 5, "body": 7}
    image = assemble(SMALL, load, Job(), load, load, End(), **header)
    Chip(SMALL).run(image, INPUT, warm=warm, reset=reset, record=writes.append)
    assert [write.pc for write in writes] == pcs
    assert "; the state is reset from here\n     2  JOB" in listing(image, SMALL)


def test_the_listing():
    job = Job(xs=3, ys=5, base=0x40, column=-2, gap=8)
    image = assemble(SMALL, LOADS[1], job, replace(STORE, rows=2, stride=9), End(), body=2)
    assert listing(image, SMALL, {6: "the result"}).splitlines() == [
        "     1  LOAD  WEIGHTS[0] <- INPUT[16] 1x50",
        "; a warm run starts here",
        "     2  JOB   RUN EACH 1x1x1x1x3x5 gap=8 base=0x40 column=-2",
        "; the result",
        "     6  STORE OUTBOUND[0] -> OUTPUT[0] 2x1 wait_jobs=0 stride=9",
        "     7  END",
    ]


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda lines: lines, None),
        (lambda lines: [lines[0].replace("0201", "0901")], "0x1: .* writes 2, the RTL 9"),
        (lambda lines: [lines[0].replace(" 1 0 ", " 1 8 ")], "the RTL 1 to outbound 0x8"),
        (lambda lines: [], "the RTL nothing"),
        (lambda lines: lines * 2, "writes no more, the RTL 2 bytes"),
    ],
)
def test_a_trace_must_have_each_write_once_in_its_place(edit, words, tmp_path):
    writes, path = [], tmp_path / "trace"
    image = assemble(SMALL, *LOADS, replace(OUT, mask=3), End())
    Chip(SMALL).run(image, INPUT, record=writes.append)
    path.touch()
    file = TraceFile(path, period=2)
    path.write_text("".join(edit([f"result 20 1 0 3 {0x0201:064x}\n"])))
    finding = blame_rtl(writes[3:], file.take(), {}, SMALL)
    assert (
        re.search(f"(?s)the RTL is at fault, at PC 4.*{words}", str(finding))
        if words
        else not finding
    )

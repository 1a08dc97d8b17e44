"""Hold the RTL to the RAM accesses and the clocked registers that a program needs, and no more.

The RTL counts them where `DN_COUNT` stands (rtl/include/dn_activity.vh). What is due comes from the
counts behind `report`'s estimate of energy, so this checks those too.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise

from digital_neuron.schedule.energy.counts import Counts, job_counts
from dn_models.geometry import BEAT, NT_ELEMENTS, SLOT_BITS, WORD, Hardware
from dn_models.isa import Feed, Instruction, Job, Load, Store, Target
from dn_tb.base.failure import require

_NOT_A_PLACE = re.compile(r"^.*?\bu_core\.|u_engine\.|\bg_\w+(\[\d+\])?\.|u_sram\.")
_SLOTS, _PROGRAM = "u_array.u_nt.u_accumulators.u_slots", "u_fetch.u_program.reads"
_SUMS = "u_array.u_nt.u_accumulators.sums"
_FURTHER_BEATS = 3
"""The header, and two after the END that may be read before the run stops."""


def check_activity(
    before: Mapping[str, int],
    after: Mapping[str, int],
    stream: Sequence[Instruction],
    hardware: Hardware,
    name: str,
    dropped: int = 0,
) -> None:
    """`stream` is all that ran between the two readings of `Machine.activity`, and so many beats
    of reset code were `dropped`."""
    seen: Counter[str] = Counter()
    for path, count in after.items():
        seen[_NOT_A_PLACE.sub("", path)] += (count - before[path]) % 2**32
    jobs = [each for each in stream if isinstance(each, Job)]
    due: Counter[str] = Counter({_PROGRAM: dropped + sum(each.BEATS for each in stream)})
    stored = sum(each.rows * each.beats for each in stream if isinstance(each, Store))
    due["u_feature_maps.u_outbound.reads"] = stored * BEAT // WORD
    for job in jobs:
        due.update(_of_job(job, hardware))
    for load in (each for each in stream if isinstance(each, Load) and hardware.deep_pipeline):
        due.update(_of_deep_load(load, hardware))
    # Whether one job's first step is chained to another's last depends on the memory's timing.
    chains = hardware.nts * sum(_may_chain(*pair, hardware) for pair in pairwise(jobs))
    saved = chains * len(SLOT_BITS)
    fewer, more = (
        Counter({f"{_SLOTS}.reads": saved, f"{_SLOTS}.writes": saved}),
        Counter({_SUMS: chains, _PROGRAM: _FURTHER_BEATS}),
    )
    for place in sorted({*seen, *due}):
        # Any other write that was not due would spoil a result.
        if not place.endswith(".writes") or place.startswith(_SLOTS):
            right = -fewer[place] <= seen[place] - due[place] <= more[place]
            detail = f"{name}: {place}: model {due[place]}, design {seen[place]}"
            require(right, "wrong activity", detail)


def _may_chain(first: Job, second: Job, hardware: Hardware) -> bool:
    """Whether the second's first step may take its sums straight from the first's last."""
    slots = first.groups * first.xs * len(first.result_rows)
    pause = max(second.gap, hardware.pipeline.least_gap) + second.fill
    return slots % hardware.slots == 1 and pause <= hardware.deep_pipeline


def _of_job(job: Job, hardware: Hardware) -> dict[str, int]:
    counts, nts = job_counts(job, hardware), hardware.nts
    slot_rams = counts.summing_nts * (len(SLOT_BITS) - job.narrow)
    scaled = counts.results * counts.result_nts
    looked_up = job.use_table * scaled * NT_ELEMENTS * job.parts
    parts, pipeline = counts.results * job.parts, hardware.pipeline
    buses, lanes, scaling, clipping = (5, 7, 12, 13) if hardware.deep_pipeline else (2, 4, 6, 7)
    return {
        "u_feature_maps.u_fmap.reads": counts.read_words,
        "u_weights.u_bank.reads": counts.weight_rows * hardware.weight_beats,
        "u_params.u_biases.reads": counts.bias_rows * hardware.bias_beats,
        "u_params.u_scales.reads": counts.scale_rows * (hardware.param_beats - hardware.bias_beats),
        f"{_SLOTS}.reads": counts.slot_reads * slot_rams,
        f"{_SLOTS}.writes": counts.slot_writes * slot_rams,
        "u_tables.reads": looked_up,
        "u_steps.job": 1,
        "u_steps.u_to_s1.stages": job.steps,
        "u_steps.u_start.stages": job.steps * (buses - pipeline.read),
        "u_steps.u_to_s2.stages": job.steps * buses,
        "u_steps.u_w_row.stages": counts.weight_rows * pipeline.weights,
        "u_steps.u_bias_row.stages": counts.bias_rows * pipeline.biases,
        "u_steps.u_scale_row.stages": counts.scale_rows * pipeline.scales,
        "u_steps.u_to_s4.stages": counts.computing * lanes,
        "u_steps.u_to_s6.stages": job.planes * parts * scaling,
        "u_steps.u_to_s7.stages": parts * clipping,
        "u_steps.u_to_s9.stages": counts.writes * job.parts * pipeline.write,
        "u_run_fetch.bounds": job.steps,
        "u_run_fetch.words": counts.used_words,
        "u_windows.starts": job.steps * nts,
        **_of_buses(job, hardware, counts.computing, counts.weight_rows),
        "u_array.u_nt.psums": counts.computing * nts,
        _SUMS: scaled + (counts.chained + counts.near) * counts.summing_nts,
        "u_output_path.u_requant.scaled": scaled * NT_ELEMENTS,
        "u_output_path.u_requant.high_bytes": job.planes * scaled * NT_ELEMENTS,
        "u_output_path.direct_bytes": 0 if job.use_table else parts,
        "u_tables.indices": looked_up,
        "u_output_path.u_pool.pooled": parts,
        **(_of_deep_job(job, counts, nts) if hardware.deep_pipeline else {}),
    }


def _of_deep_job(job: Job, counts: Counts, nts: int) -> dict[str, int]:
    parts = counts.results * job.parts
    return {
        "u_steps.u_place.stages": job.steps,
        "u_run_fetch.u_request.stages": job.steps,
        "u_run_fetch.u_answer.stages": job.steps,
        "u_weights.u_read.stages": counts.weight_rows,
        "u_weights.u_bank.u_read.stages": counts.weight_rows,
        "u_params.u_biases.u_read.stages": counts.bias_rows,
        "u_params.u_scales.u_read.stages": counts.scale_rows,
        "u_params.scale_rows": counts.scale_rows,
        "u_array.u_nt.u_controls.stages": counts.computing * nts * 2,
        "u_array.u_nt.trees": counts.computing * nts,
        "u_array.u_nt.u_accumulators.u_operands.stages": counts.computing * counts.summing_nts,
        "u_output_path.u_clipped.stages": parts,
        "u_output_path.u_activated.stages": parts,
        "u_feature_maps.u_write.stages": 0 if job.outbound else counts.writes * job.parts,
    }


def _of_deep_load(load: Load, hardware: Hardware) -> dict[str, int]:
    beats = load.rows * load.beats
    rows, rest = divmod(beats, hardware.param_beats)
    biases = rows * hardware.bias_beats + min(rest, hardware.bias_beats)
    of_params = {"u_biases": biases, "u_scales": beats - biases}
    return {
        Target.FEATURES: {"u_feature_maps.u_write.stages": beats},
        Target.WEIGHTS: {f"u_weights.{it}.stages": beats for it in ("u_load", "u_bank.u_write")},
        Target.PARAMS: {f"u_params.{bank}.u_write.stages": n for bank, n in of_params.items()},
        Target.TABLE: {},
    }[Target(load.target)]


def _of_buses(job: Job, hardware: Hardware, computing: int, rows: int) -> dict[str, int]:
    nts, sweeping = hardware.nts, job.steps * (job.feed != Feed.RUN)
    product, passes = job.feed == Feed.PRODUCT, job.groups * job.passes
    if not hardware.hold_weights:
        changes = passes if product else sweeping or passes
        return {
            "u_buses.u_x_bus.lanes": job.steps * nts,
            "u_buses.u_w_bus.lanes": (computing if product else changes) * nts,
            "u_buses.u_writes.lanes": changes,
        }
    alike = job.feed in (Feed.RUN, Feed.BYTES, Feed.CHANNEL)
    return {
        "u_buses.w_bus": rows,
        "u_buses.product_lanes": product * computing,
        "u_buses.u_x_bus.common": alike * computing * nts,
        "u_buses.u_x_bus.first_rings": sweeping * nts,
        "u_buses.u_x_bus.other_rings": (not alike) * sweeping * nts,
    }

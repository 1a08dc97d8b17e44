"""Run the quick tests and random programs, and classify real digits with LeNet-5 on the RTL."""

import argparse
import json
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from digital_neuron import examples
from digital_neuron.files.atomic import write_atomically
from digital_neuron.messages.errors import UserError
from digital_neuron.schedule import Hardware, schedule
from digital_neuron.sim import run_rtl
from digital_neuron.sim.verilator import check_prerequisites, job_count
from dn_models import inference
from dn_tb import catalogue
from dn_tb.run import batches, command, simulators, steering, summary
from dn_tb.run.batches import Batch
from dn_tb.run.job import WEIGHT_FORMATS, Result, Setup
from dn_tb.run.launch import LOG_FILE


@dataclass(frozen=True)
class Digits:
    """`mismatches` counts the digits for which any output differs from the model's."""

    samples: int = 0
    accuracy: float | None = None
    clocks_per_inference: int | None = None
    mismatches: int = 0


def classify_digits(hardware: Hardware, seed: int) -> Digits:
    compiled = examples.compile_lenet(hardware.weight_bits)
    images, labels = examples.digits()
    x = compiled.quantise_input(compiled.preprocessing.apply(images))
    run = run_rtl(schedule(compiled.network, hardware), x, seed=seed)
    differs = run.outputs != inference.run(compiled.network, x)
    predictions = compiled.dequantise_output(run.outputs).reshape(len(x), -1).argmax(axis=1)
    command.note("Classified the digits")
    return Digits(
        samples=len(x),
        accuracy=float(np.mean(predictions == labels)),
        clocks_per_inference=run.counters["clocks"],
        mismatches=int(differs.reshape(len(x), -1).any(axis=1).sum()),
    )


def _run_bench(batch: Batch, out: Path) -> list[Result]:
    results = batch.run(out / "sim" / batch.bench)
    command.note(f"Ran the {batch.bench} bench")
    return results


def _simulate(options: argparse.Namespace) -> bool:
    if options.list_constraints:
        steering.print_listing(options)
        return True
    tests = catalogue.select(options.test or "*", options.sim, options.module)
    tests = [test for test in tests if test.quick or options.test]
    check_prerequisites()
    (options.out / "sim.json").unlink(missing_ok=True)
    setup = Setup(
        options.weights,
        options.sim,
        waves=options.waves,
        nts=options.nts,
        module=options.module,
        constraints=steering.asked_for(options),
    )
    work = batches.plan(tests, [options.seed], [setup])
    if not work:
        raise UserError(f"{options.test} needs more NTs than {options.nts}")
    steering.check(work)
    command.note("Simulating. The first run builds the simulators, which takes a few minutes.")
    pool = ThreadPoolExecutor(job_count())
    try:
        hardware = Hardware(options.weights, nts=options.nts)
        # The digits share the `fast` bench's build, so they go last and do not wait for it.
        futures = {batch.bench: pool.submit(_run_bench, batch, options.out) for batch in work}
        chosen = options.test or options.module
        digits = None if chosen else pool.submit(classify_digits, hardware, options.seed)
        benches = {bench: future.result() for bench, future in reversed(futures.items())}
        results = [result for results in benches.values() for result in results]
        steering.require_use(setup.constraints, results)
        _print_benches(benches, options)
        classified = digits.result() if digits else Digits()
    finally:
        pool.shutdown(cancel_futures=True)
    failures = sum(not result.passed for result in results)
    figures = {"tests": len(results), "failures": failures, **asdict(classified)}
    write_atomically(options.out / "sim.json", json.dumps(figures, indent=2) + "\n")
    write_atomically(options.out / "sim.xml", summary.junit("sim", results))
    _print_verdict(classified, failures)
    return not (failures or classified.mismatches)


def _print_benches(benches: dict[str, list[Result]], options: argparse.Namespace) -> None:
    hardware = f"{options.nts} NT{'s' * (options.nts > 1)}, {options.weights}-bit weights"
    subject = hardware if benches.keys() <= catalogue.BENCHES.keys() else options.module
    print(f"Digital Neuron on {options.sim}, {subject}, seed {options.seed}")
    if constraints := steering.asked_for(options):
        print(f"Constrained to {' '.join(constraints)}")
    for bench, results in benches.items():
        passed, tally = sum(result.passed for result in results), summary.total(results)
        print(
            f"  {bench:8} {passed} of {len(results)} tests passed, "
            f"{tally['transactions']:,} transactions checked"
            + (f" in {tally['programs']:,} random programs" if tally["programs"] else "")
        )
        for note in dict.fromkeys(note for result in results for note in result.notes):
            print(f"  {'':8} {note}")
        if passed < len(results) and (log := options.out / "sim" / bench / LOG_FILE).exists():
            print(f"  {'':8} log: {log}")
        if (waveform := options.out / "sim" / bench / simulators.WAVES_FILE).exists():
            print(f"  {'':8} waveform: {waveform}")
        for failure in (result for result in results if not result.passed):
            print(*(f"    {line}" for line in summary.describe(failure)), sep="\n")


def _print_verdict(digits: Digits, failures: int) -> None:
    if digits.accuracy is not None:
        print(
            f"  LeNet-5  {round(digits.accuracy * digits.samples)} of {digits.samples} digits "
            f"right, {digits.clocks_per_inference:,} clocks each, {digits.mismatches} mismatches"
        )
    print("FAILED" if failures or digits.mismatches else "PASSED")


def main(argv: Sequence[str] | None = None) -> int:
    arguments = command.parser("digital-neuron-sim", __doc__)
    command.add_selection(arguments)
    steering.add_options(arguments)
    add = arguments.add_argument
    add("--seed", type=command.whole_number(0), default=1)
    add("--weights", type=int, choices=WEIGHT_FORMATS, default=WEIGHT_FORMATS[0])
    add("--waves", action="store_true", help="keep a VCD waveform of each bench")
    return command.execute(arguments, argv, _simulate)


if __name__ == "__main__":
    sys.exit(main())

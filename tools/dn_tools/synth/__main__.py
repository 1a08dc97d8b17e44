"""`make synth`: compare the element with its baselines, and write build/synth.{md,json}."""

import argparse
import sys
from concurrent.futures import Executor, Future, ProcessPoolExecutor, as_completed
from pathlib import Path

from tqdm import tqdm

from digital_neuron.files.atomic import write_atomically
from digital_neuron.sim.verilator import job_count
from dn_tb.element.design import check_element
from dn_tools.checkout import BUILD, ROOT, exit_status, write_json
from dn_tools.synth import bench, claims
from dn_tools.synth.designs import ADDERS, DECODING, ELEMENTS, FORMATS
from dn_tools.synth.liberty import read_library
from dn_tools.synth.library import library_file
from dn_tools.synth.measure import Figures, measure_adder, measure_element
from dn_tools.synth.report import tables
from dn_tools.synth.stimulus import lenet_streams
from dn_tools.table import publish

_PAGE = ROOT / "docs/results/element.md"


def main() -> int:
    """A ratio is a result, whatever it is. Only a wrong sum fails."""
    parser = argparse.ArgumentParser(prog="python -m dn_tools.synth", description=__doc__)
    parser.add_argument("--no-bench", action="store_true", help="skip the pyuvm element bench")
    parser.add_argument("--publish", action="store_true", help=f"put the tables in {_PAGE.name}")
    options = parser.parse_args()
    liberty = library_file()
    read_library(liberty)  # Refuses a wrong file before Yosys meets it.
    pool = ProcessPoolExecutor(job_count())
    try:
        results = _measure(pool, liberty)
        results["benched"] = [] if options.no_bench else _bench(pool, results, liberty)
    finally:
        pool.shutdown(cancel_futures=True)

    found = tables(results)
    text = "\n\n".join(f"## {title}\n\n{table}" for title, table in found.values()) + "\n"
    if options.publish:
        publish(_PAGE, {name: table for name, (_, table) in found.items()})
    write_json(BUILD / "synth.json", results)
    write_atomically(BUILD / "synth.md", text)
    print(text)
    if results["benched"]:
        print(f"{len(results['benched'])} baselines and netlists passed the element bench.")
    return 0


def _measure(pool: Executor, liberty: Path) -> Figures:
    jobs: dict[tuple[int, str, str], Future] = {}
    for bits in FORMATS:
        streams = lenet_streams(bits)
        for name, element in ELEMENTS.items():
            for group in ("elements", "decoding") if name in DECODING else ("elements",):
                if element.has_format(bits):
                    arguments = element, bits, liberty, streams, group == "decoding"
                    jobs[bits, group, name] = pool.submit(measure_element, *arguments)
        for name, adder in ADDERS.items():
            jobs[bits, "adders", name] = pool.submit(measure_adder, adder, bits, liberty)
    _wait(list(jobs.values()), "synthesis")

    results: Figures = {str(bits): {} for bits in FORMATS}
    for (bits, group, name), job in jobs.items():
        results[str(bits)].setdefault(group, {})[name] = job.result()
    for bits in FORMATS:
        groups = results[str(bits)]
        load = claims.alexnet(bits)
        results[str(bits)] = claims.ratios(groups["elements"]) | groups | {"alexnet_conv2": load}
    return results | {"claims": claims.claims(results)}


def _bench(pool: Executor, results: Figures, liberty: Path) -> list[str]:
    jobs = {}
    for bits in FORMATS:
        netlist = Path(results[str(bits)]["elements"]["psi"]["netlist"])
        designs = {module: bench.baseline(module, bits) for module in bench.baselines(bits)}
        designs["netlist"] = bench.mapped_element(netlist, bits, liberty)
        for module, design in designs.items():
            name = f"{module}-w{bits}"
            jobs[name] = pool.submit(check_element, design, bits, BUILD / "synth" / name)
    _wait(list(jobs.values()), "element bench")
    return list(jobs)


def _wait(jobs: list[Future], title: str) -> None:
    """Raise the first failure as soon as it happens."""
    for job in tqdm(as_completed(jobs), title, len(jobs), leave=False, disable=None):
        job.result()


if __name__ == "__main__":
    sys.exit(exit_status(main))

"""One proof: Yosys writes the model, and yosys-smtbmc asks Z3 about it."""

import json
import re
import shutil
from pathlib import Path

from digital_neuron.messages.errors import CheckError
from dn_tools.formal.algebra import ADDERS, unproved_bits
from dn_tools.formal.plan import FOLDER, Bug, Proof
from dn_tools.fpga.variant import fpga_files
from dn_tools.yosys import copy_rtl, elaborate, run_tool, run_yosys

# As for synthesis, the RTL is read without its contracts.
_OPTIONS = "-sv -formal -DSYNTHESIS"


def prove(proof: Proof, folder: Path) -> tuple[int, int]:
    """Raise CheckError unless every assertion holds and every cover is reached. Count both."""
    model = _write_model(proof, folder)
    assertions, covers = (model.count(f"; yosys-smt2-{kind} ") for kind in ("assert", "cover"))
    if not assertions or not covers:
        raise CheckError("a proof needs an assertion and a cover")
    if proof.method == "algebraic":
        if left := _unproved_bits(proof, folder):
            raise CheckError(f"{left} bits do not cancel: see {folder / 'algebra.json'}")
    else:
        _solve(proof, folder)
    if failure := _ask(folder, "cover", proof.trace_depth, "-c"):
        raise CheckError(f"{failure}: see {folder / 'cover.log'}")
    return assertions, covers


def catch(proof: Proof, bug: Bug, folder: Path) -> str:
    """The assertion that `bug` breaks, on a trace from reset. CheckError if there is none."""
    _write_model(proof, folder, bug)
    if proof.method == "algebraic" and not _unproved_bits(proof, folder):
        raise CheckError(f"algebra still proves it with {bug.new!r} for {bug.old!r} in {bug.file}")
    failure = _ask(folder, "counterexample", max(proof.depth, proof.trace_depth))
    if not failure:
        raise CheckError(f"still passes with {bug.new!r} for {bug.old!r} in {bug.file}")
    return failure


def _solve(proof: Proof, folder: Path) -> None:
    # If induction fails, a trace from reset tells a bug from an invariant that is too weak.
    step = ("-i", "--dump-vcd", "induction.vcd")
    closed = proof.method != "induction" or not _ask(folder, "induction", proof.depth, *step)
    depth = proof.depth if closed else max(proof.depth, proof.trace_depth)
    if failure := _ask(folder, "counterexample", depth, "--dump-vcd", "counterexample.vcd"):
        raise CheckError(f"{failure}: see {folder / 'counterexample.vcd'}")
    if not closed:
        raise CheckError(f"induction does not close: see {folder / 'induction.vcd'}")


def _unproved_bits(proof: Proof, folder: Path) -> int:
    """Leave the adders whole, make gates of the rest, and merge the gates that are alike."""
    script = [
        *elaborate(folder, proof.top, proof.parameters, options=_OPTIONS),
        # Only now: with black boxes from the start, Yosys can elaborate for ever.
        f"blackbox {' '.join(f'*{adder}?WIDTH=* $paramod*{adder}' for adder in ADDERS)}",
        "proc; chformal -remove; flatten; opt_expr -keepdc; opt_clean",
        "simplemap t:$and t:$or t:$xor t:$not t:$mux",
        "opt -keepdc",
        "write_json algebra.json",
    ]
    run_yosys(script, folder, "algebra")
    return unproved_bits(json.loads((folder / "algebra.json").read_text())["modules"][proof.top])


def _write_model(proof: Proof, folder: Path, bug: Bug | None = None) -> str:
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(FOLDER, folder / "formal")
    copy_rtl(folder)
    for name, path in fpga_files().items():
        if proof.fpga or not (folder / name).exists():
            shutil.copy(path, folder / name)
    if bug:
        file = folder / "rtl" / bug.file
        file.write_text(bug.planted_in(file.read_text()))
    options = _OPTIONS + " -DDN_PLANTED_BUG" * bool(bug)
    script = [
        *elaborate(folder, proof.top, proof.parameters, proof.black_boxes, options),
        "proc",
        # No proof relies on what a dn_ram holds, so its reads may return anything.
        "cutpoint *dn_ram/t:$memrd*; opt_clean *dn_ram",
        # Memories become registers first, so that a probe can name a word of one.
        "memory_collect; memory_map; cutpoint -blackbox; flatten",
        "setundef -anyseq; opt_expr -keepdc",
        # A probe whose name matches nothing is left undriven, which this refuses.
        "check -assert",
        *(f"select -assert-any w:{name}; cutpoint w:{name}" for name in proof.cut),
        "async2sync; chformal -lower",
        "opt -fast -keepdc; wreduce -keepdc; setundef -undriven -anyseq; opt_clean",
        "dffunmap",
        "write_smt2 -wires model.smt2",
    ]
    run_yosys(script, folder, "model")
    return (folder / "model.smt2").read_text()


def _ask(folder: Path, name: str, depth: int, *options: str) -> str | None:
    """None if the answer is PASSED, or else what failed. Any other ending is a CheckError."""
    command = ["yosys-smtbmc", "-s", "z3", "--unroll", "--logic", "QF_BV", "--noprogress"]
    command += [*options, "-t", str(depth), "model.smt2"]
    log = run_tool(command, folder, f"{name}.log", check=False).stdout
    if "Status: PASSED" in log:
        return None
    failure = re.search(r"(Assert failed|Unreached cover).*", log)
    if "Status: FAILED" not in log or failure is None:
        raise CheckError(f"the solver gave no answer: see {folder / name}.log")
    return re.sub(r" in \S+:| statement at(?: \S+:(?= ))?", ":", failure[0], count=1)

"""Python and the RTL describe the program and the hardware in the same terms."""

import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from digital_neuron.sim.sources import rtl, rtl_folder
from dn_models import geometry, isa, packing
from dn_models.geometry import Hardware
from dn_tools import lint
from dn_tools.checkout import ROOT

DEFINES = dict(
    re.findall(r"^`define DN_(\w+) (\S+)", (rtl_folder() / "include/dn_isa.vh").read_text(), re.M)
)
RTL_ONLY = {"BEAT_BITS", "BANKS", "WINDOW"}
ILLEGAL = [
    *[("weight_bits", 6), ("w_rows", 3), ("slots", 48), ("out_bytes", 512)],
    *[("nts", 3), ("max_burst", 0), ("max_burst", 24), ("max_burst", 512)],
    *[("hold_weights", 2), ("one_port", 2)],
]
RECORDS = {"HEADER": isa.Header, "ANY": isa.Instruction, "TRANSFER": isa.Transfer, "JOB": isa.Job}


def defined(prefix):
    return {
        name.removeprefix(f"{prefix}_").lower(): value
        for name, value in DEFINES.items()
        if name.startswith(f"{prefix}_")
    }


def own_fields(record):
    inherited = () if record is isa.Instruction else isa.bit_fields(isa.Instruction)
    return [field for field in isa.bit_fields(record) if field not in inherited]


@pytest.mark.parametrize("prefix", RECORDS)
def test_fields_lie_where_the_rtl_reads_them(prefix):
    ranges = {f.name: f"{f.low + f.width - 1}:{f.low}" for f in own_fields(RECORDS[prefix])}
    assert ranges == defined(prefix)


@pytest.mark.parametrize(
    "codes", [isa.Opcode, isa.Target, isa.Region, isa.Feed, isa.Reduce, isa.Pairs]
)
def test_codes_are_the_rtls(codes):
    values = {
        name: int(text.split("'d")[1]) for name, text in defined(codes.__name__.upper()).items()
    }
    assert values == {code.name.lower(): code.value for code in codes}


def test_magic_and_version_are_the_rtls():
    assert defined("PROGRAM") == {"magic": f"16'h{isa.MAGIC:x}", "version": f"4'd{isa.VERSION}"}


@pytest.mark.parametrize("record", RECORDS.values())
def test_the_manual_explains_every_field(record):
    manual = (ROOT / "docs/design/program.md").read_text()
    assert [field.name for field in own_fields(record) if f"`{field.name}`" not in manual] == []


def test_defaults_are_those_of_the_top_level():
    found = re.findall(r"parameter (\w+) += (\d+)", (rtl_folder() / "dn_top.v").read_text())
    assert {name: int(value) for name, value in found} == Hardware().parameters


@pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus is not installed")
@pytest.mark.parametrize("nts", [1, 2, 4])
def test_the_geometry_is_the_rtls(nts, tmp_path):
    """Icarus works out each macro that has a namesake, and what the w bank makes of them."""
    hardware, header = Hardware(nts=nts), (rtl_folder() / "include/dn_geometry.vh").read_text()
    expected = {}
    for name, argument in re.findall(r"`define DN_(\w+)(\(nts\))? ", header):
        if argument:
            expected[f"`DN_{name}({nts})"] = getattr(hardware, name.lower())
        elif name not in RTL_ONLY:
            expected[f"`DN_{name}"] = getattr(geometry, name)
    expected |= {f"`DN_SLOT_BITS({n})": bits for n, bits in enumerate(geometry.SLOT_BITS)}
    lines = ['`include "dn_geometry.vh"', "module sizes;"]
    for bits in (8, 5):
        lines.append(f"dn_weights #(.WEIGHT_BITS({bits}), .NTS({nts})) u_{bits} ();")
        expected[f"u_{bits}.WORDS"] = Hardware(bits, nts=nts).weight_beats
    lines += ["initial begin", *(f'$display("%0d", {each});' for each in expected), "end endmodule"]
    (tmp_path / "sizes.v").write_text("\n".join(lines))
    folders = [f"-I{rtl_folder()}/include", *(f"-y{it}" for it in rtl_folder().iterdir())]
    subprocess.run(["iverilog", *folders, "sizes.v"], cwd=tmp_path, check=True)
    said = subprocess.check_output(["vvp", "a.out"], cwd=tmp_path, text=True)
    assert dict(zip(expected, map(int, said.split()), strict=True)) == expected


@pytest.mark.parametrize("nts", [1, 2, 4])
def test_five_bit_weights_lie_an_element_to_a_beat(nts):
    hardware = Hardware(5, nts=nts)
    rows = np.random.default_rng(nts).integers(-16, 16, (3, hardware.lanes))
    packed = packing.pack_weights(rows, hardware)
    beats = [sum(int(w) % 32 << 5 * at for at, w in enumerate(e)) for e in rows.reshape(-1, 25)]
    assert packed == b"".join(beat.to_bytes(16, "little") for beat in beats)
    assert len(packed) == 3 * 16 * hardware.weight_beats <= 0.64 * rows.size


def test_a_record_survives_encoding():
    job = isa.Job(feed=isa.Feed.RING9, ys=2**14, mask=2**32 - 1, row=-1)
    assert isa.Job.decode(job.encode()) == replace(job, row=2**20 - 1)


@pytest.mark.parametrize("fields", [{"ys": 0}, {"ys": 2**14 + 1}, {"pad": 256}, {"fill": -1}])
def test_a_value_that_does_not_fit_is_never_truncated(fields):
    with pytest.raises(ValueError, match="does not fit"):
        isa.Job(**fields).encode()


@pytest.mark.parametrize(("name", "value"), ILLEGAL)
def test_illegal_hardware_is_refused(name, value):
    with pytest.raises(ValueError, match=name):
        Hardware(**{name: value})


@pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus is not installed")
@pytest.mark.parametrize(("name", "value"), ILLEGAL)
def test_the_rtl_refuses_it_too(name, value):
    said = lint.icarus_says(
        lint.Design("", "dn_top", {"NTS": 1, name.upper(): value}, rtl().sources)
    )
    assert "dn_error_" in said

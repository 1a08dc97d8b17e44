"""The scheduler and the RTL describe the program and the hardware in the same terms."""

import re
from dataclasses import replace

import pytest

from digital_neuron.sim.sources import rtl_folder
from dn_models import isa
from dn_models.geometry import Hardware
from dn_tools.checkout import ROOT

DEFINES = dict(
    re.findall(r"^`define DN_(\w+) (\S+)", (rtl_folder() / "include/dn_isa.vh").read_text(), re.M)
)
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
    assert defined("PROGRAM") == {"magic": f"16'h{isa.MAGIC:x}", "version": f"8'd{isa.VERSION}"}


@pytest.mark.parametrize("record", RECORDS.values())
def test_the_manual_explains_every_field(record):
    manual = (ROOT / "docs/program.md").read_text()
    assert [field.name for field in own_fields(record) if f"`{field.name}`" not in manual] == []


def test_defaults_are_those_of_the_top_level():
    found = re.findall(r"parameter (\w+) += (\d+)", (rtl_folder() / "dn_top.v").read_text())
    assert {name: int(value) for name, value in found} == Hardware().parameters


def test_a_record_survives_encoding():
    job = isa.Job(feed=isa.Feed.RING9, ys=2**14, mask=2**32 - 1, row=-1)
    assert isa.Job.decode(job.encode()) == replace(job, row=2**20 - 1)


@pytest.mark.parametrize("fields", [{"ys": 0}, {"ys": 2**14 + 1}, {"pad": 256}, {"fill": -1}])
def test_a_value_that_does_not_fit_is_never_truncated(fields):
    with pytest.raises(ValueError, match="does not fit"):
        isa.Job(**fields).encode()


@pytest.mark.parametrize(
    "fields", [{"weight_bits": 6}, {"w_rows": 3}, {"slots": 48}, {"out_bytes": 512}]
)
def test_illegal_hardware_is_refused(fields):
    with pytest.raises(ValueError, match=next(iter(fields))):
        Hardware(**fields)

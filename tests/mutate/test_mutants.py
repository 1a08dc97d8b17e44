"""Finding, drawing and planting mutants. Nothing here simulates."""

import json
from dataclasses import replace

import pytest

from digital_neuron.messages.errors import CheckError
from digital_neuron.sim.sources import rtl
from dn_tools.mutate import design, draw, planting
from dn_tools.mutate.__main__ import PARAMETERS, SEED, TOP, drawn_mutants, main
from dn_tools.mutate.journal import Journal
from dn_tools.mutate.mutant import Form, Kind, Mutant, Span, is_contract, read_sources
from dn_tools.mutate.operators import find_sites
from dn_tools.mutate.trial import Finding, Outcome

TOY = {
    "include/toy.vh": "`define WIDE 8\n`define CODE 4'd5\n`define FIELD 7:4\n`define IDLE 3\n",
    "toy.v": """`include "toy.vh"
module toy (  // a comment; with a semicolon, and a byte: \xb5
    input wire clk_i, rst_ni, take_i,
    input wire [`WIDE-1:0] a_i, b_i,
    output reg [7:0] q_o,
    output wire hit_o
);
  function integer twice(input [7:0] n);
    twice = n + n;
  endfunction
  localparam LAST = twice(3);
  wire unused_b = &b_i;
  assign hit_o = a_i[`FIELD] == `CODE && b_i[LAST];
  always @(posedge clk_i) begin
    if (!rst_ni) q_o <= 8'd0;
    else if (take_i) q_o <= (a_i + b_i) >> 1;
  end
endmodule
""",
}
PIPE = {
    "include/toy.vh": "`define LOW 3:0\n`define HIGH 7:4\n",
    "less.v": """module less (input wire [3:0] x_i, y_i, output wire less_o);
  assign less_o = x_i < y_i;
endmodule
""",
    "toy.v": """`include "toy.vh"
module toy #(parameter BITS = 6) (
    input wire clk_i,
    input wire [3:0] a_i, b_i,
    input wire [7:0] job_i,
    output wire [7:0] both_o, sum_o
);
  reg [3:0] a_s1, a_s2;
  reg [BITS-1:0] count_q;
  wire clear;
  less u_less (.x_i(a_i), .y_i(b_i), .less_o(clear));
  assign both_o = {a_s1, a_s2};
  assign sum_o = {{4{a_s2[3]}}, a_s2} + {1'b0, b_i} + job_i[`HIGH];
  always @(posedge clk_i) begin
    a_s1 <= a_i;
    a_s2 <= a_s1;
    if (clear) count_q <= 0;
    else count_q <= count_q + job_i[`LOW];
  end
endmodule
""",
}


def sites_of(sources):
    return find_sites(sources, design.elaborate(sources, "toy", [{}]))


def every_mutant(monkeypatch, sources, sites):
    monkeypatch.setattr(draw, "LEAST_IN_A_FILE", len(sites))
    return draw.draw(sources, sites, SEED)


@pytest.fixture(scope="module")
def sources():
    return read_sources(rtl().folder)


@pytest.fixture(scope="module")
def drawn(sources):
    return drawn_mutants(sources, SEED)


@pytest.fixture
def drawn_once(monkeypatch, drawn):
    monkeypatch.setattr("dn_tools.mutate.__main__.drawn_mutants", lambda *_: drawn)


def test_each_kind_is_found_where_it_should_be():
    found = {(site.kind, site.span.text(TOY)): site for site in sites_of(TOY)}
    assert found[Kind.OPERATOR, "a_i + b_i"].options == ("a_i - b_i",)
    assert found[Kind.ENABLE, "take_i"].options == ("1'b1",)
    assert found[Kind.RESET, "rst_ni"].options == ("1'b1",)
    assert found[Kind.RESET, "q_o <= 8'd0;"].form == Form.STATEMENT
    assert found[Kind.ASSIGNMENT, "q_o <= (a_i + b_i) >> 1;"].form == Form.STATEMENT
    assert found[Kind.CONDITION, "b_i[LAST]"].options == ("1'b1",)
    assert found[Kind.INDEX, "b_i[LAST]"].options == ("b_i[(LAST ^ 1)]",)
    assert found[Kind.STUCK, "a_i"].bits == found[Kind.CONSTANT, "8'd0"].bits == 8
    assert found[Kind.CONSTANT, "4'd5"].form == Form.EXPRESSION
    assert found[Kind.INDEX, "7:4"].form == Form.FIELD
    assert found[Kind.CONSTANT, "8"].form == Form.STRUCTURE
    assert not {text for _, text in found} & {"n + n", "&b_i", "3"}


def test_each_slip_is_found_where_it_should_be():
    found = {
        (s.kind, s.scope if s.form == Form.ADDITION else s.span.text(PIPE), s.options)
        for s in sites_of(PIPE)
    }
    assert {
        (Kind.SHORT_REGISTER, "count_q", ("count_q[BITS-1] <= 1'b0;",)),
        (Kind.CLEAR, "count_q <= 0;", ("",)),
        (Kind.SHORT_FIELD, "job_i[`LOW]", ("job_i[`LOW] & 4'h7",)),
        (Kind.SWAP, "job_i[`LOW]", ("job_i[`HIGH]",)),
        (Kind.SWAP, "{a_s1, a_s2}", ("{a_s2, a_s1}",)),
        (Kind.SWAP, "b_i", ("a_i",)),
        (Kind.STAGE, "a_s2", ("a_s1",)),
        (Kind.STAGE, "a_s1", ("a_i", "a_s2")),
        (Kind.SIGN, "a_s2[3]", ("1'b0",)),
        (Kind.SIGN, "1'b0", ("b_i[3]",)),
        (Kind.SIGN, "x_i < y_i", ("$signed(x_i) < $signed(y_i)",)),
    } <= found


@pytest.mark.parametrize("toy", [TOY, PIPE], ids=["toy", "pipe"])
def test_each_mutant_is_a_design_by_itself(monkeypatch, toy):
    for mutant in every_mutant(monkeypatch, toy, sites_of(toy)):
        faulty = planting.alone(toy, mutant)
        assert faulty != toy
        assert design.elaborate(faulty, "toy", [{}])


@pytest.mark.parametrize("replacement", ["a_i + b_i + 9'd0", "a_i + 1"])
def test_a_switch_that_would_keep_a_dropped_carry_is_refused(monkeypatch, replacement):
    mutants = every_mutant(monkeypatch, TOY, sites_of(TOY))
    (addition,) = (each for each in mutants if each.replacement == "a_i - b_i")
    planted = planting.switched(TOY, [replace(addition, replacement=replacement)])
    before, after = (design.elaborate(each, "toy", [{}]) for each in (TOY, planted))
    with pytest.raises(CheckError, match=r"toy\.v:16: .* changes a width or a sign"):
        planting.require_same_types(before, after, TOY)


def test_no_switch_anywhere_in_the_rtl_changes_a_width_or_a_sign(monkeypatch, sources):
    uses = design.elaborate(sources, TOP, PARAMETERS)
    mutants = every_mutant(monkeypatch, sources, find_sites(sources, uses))
    assert len({mutant.id for mutant in mutants}) == len(mutants) > 2000
    planted = design.elaborate(planting.switched(sources, mutants), TOP, PARAMETERS)
    planting.require_same_types(uses, planted, sources)


def test_the_draw_covers_every_file_and_kind(sources, drawn):
    listed = {path.relative_to(rtl().folder).as_posix() for path in rtl().sources}
    assert (
        {mutant.file for mutant in drawn}
        == {name for name in sources if not is_contract(name)}
        > listed
    )
    assert not any("baseline" in name or "booth" in name for name in sources)
    assert {mutant.kind for mutant in drawn} == set(Kind)
    assert len(drawn) >= 400


def test_another_seed_draws_other_mutants(sources, drawn):
    other = {mutant.id for mutant in drawn_mutants(sources, SEED + 1)}
    assert len(other & {mutant.id for mutant in drawn}) < len(drawn) / 3


def test_layout_and_new_code_leave_the_other_mutants_alone(sources, drawn):
    edited = {
        name: "// moved down\r\n" + text.replace(" <= ", "  <=  ").replace("\n", "\r\n")
        for name, text in sources.items()
    }
    name = "control/dn_fetch.v"
    edited[name] = edited[name].replace("endmodule", "wire added = take_i && beat_i;\nendmodule")
    last_line = edited[name][: edited[name].index("wire added")].count("\n") + 1
    kept = [m for m in drawn_mutants(edited, SEED) if (m.file, m.line) != (name, last_line)]
    assert [(m.id, m.line) for m in kept] == [(m.id, m.line + 1) for m in drawn]


def test_export_changes_one_file(tmp_path, capsys, sources, drawn, drawn_once):
    assert main(["--out", str(tmp_path), "--export", drawn[0].id]) == 0
    folder = tmp_path / "mutate" / drawn[0].id
    assert capsys.readouterr().out == f"{folder}\n"
    assert (folder / "files.f").exists()
    exported = read_sources(folder)
    assert [name for name in sources if exported[name] != sources[name]] == [drawn[0].file]


@pytest.mark.parametrize("option", ["--only", "--export"])
def test_an_unknown_mutant_is_a_mistake(tmp_path, capsys, option, drawn_once):
    assert main(["--out", str(tmp_path), option, "nothing"]) == 2
    assert "'nothing'" in capsys.readouterr().err


def test_of_the_mutants_that_pass_only_the_proved_leave_the_score(tmp_path, monkeypatch, sources):
    file, original = "output/dn_requant.v", "shifted > high_i"
    start = sources[file].index(original)
    span = Span(file, start, start + len(original))
    killed, harmless, real = mutants = [
        Mutant(name, Kind.OPERATOR, span, 1, original, f"shifted {operator} high_i")
        for name, operator in (("a", "<"), ("b", ">="), ("c", "=="))
    ]
    journal = Journal(tmp_path / "journal.json", "")
    for each in mutants:
        outcome = Outcome.KILLED if each is killed else Outcome.PASSED
        journal.record(each.id, "rung", Finding(outcome))
    monkeypatch.setattr("dn_tools.mutate.__main__.drawn_mutants", lambda *_: mutants)
    monkeypatch.setattr("dn_tools.mutate.__main__._campaign", lambda *_: journal)
    monkeypatch.setattr("dn_tools.mutate.__main__.TOP", "dn_requant")
    monkeypatch.setattr("dn_tools.mutate.__main__.PROVED_AT", [{}])
    assert main(["--out", str(tmp_path)]) == 1
    result = json.loads((tmp_path / "mutate.json").read_text())
    statuses = {each["id"]: each["status"] for each in result["mutants"]}
    assert statuses == {killed.id: "killed", harmless.id: "equivalent", real.id: "survived"}
    assert result["score"] == 0.5

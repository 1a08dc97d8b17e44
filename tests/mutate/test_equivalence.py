"""The miter proves what is equivalent, and nothing else."""

import re

import pytest

from dn_tools.mutate.equivalence import Prover
from dn_tools.mutate.mutant import Form, Kind, Mutant, Span

COUNT = "control/dn_count.v"
TOY = {
    "include/toy.vh": "`define STEP 1\n`define WORDS 4\n",
    "dn_toy.v": """`include "toy.vh"
module dn_toy #(parameter LIMIT = 9) (
    input wire clk_i, rst_ni, take_i,
    input wire [3:0] a_i, b_i,
    output wire [3:0] larger_o, count_o, held_o, sum_o, word_o, late_o,
    output wire low_o, ready_o
);
  reg [3:0] held_q, words[0:`WORDS-1];
  reg ready_q, taken_q;
  assign larger_o = a_i > b_i ? a_i : b_i;
  assign low_o = a_i < LIMIT;
  assign ready_o = ready_q;
  assign held_o = taken_q ? held_q : 4'd0;
  assign word_o = words[a_i[1:0]];
  dn_count u_count (.clk_i(clk_i), .rst_ni(rst_ni), .up_i(take_i), .twice_i(1'b0), .n_o(count_o));
  dn_stuck u_stuck (.clk_i(clk_i), .rst_ni(1'b1), .q_o(late_o));
  dn_add #(.STEP(`STEP)) u_add (.a_i(b_i), .sum_o(sum_o));
  always @(posedge clk_i) begin
    taken_q <= rst_ni && take_i;
    if (take_i) held_q <= a_i;
    if (!rst_ni) ready_q <= 1'b1;
    if (a_i[3]) words[b_i[1:0]] <= {a_i[2:0], take_i};
  end
endmodule
""",
    COUNT: """module dn_count (input wire clk_i, rst_ni, up_i, twice_i, output reg [3:0] n_o);
  always @(posedge clk_i) n_o <= !rst_ni || n_o == 4'd12 ? 4'd0 : n_o + up_i + twice_i;
endmodule
""",
    "dn_stuck.v": """module dn_stuck (input wire clk_i, rst_ni, output reg [3:0] q_o);
  always @(posedge clk_i) q_o <= rst_ni ? q_o : 4'd0;
endmodule
""",
    "dn_add.v": """module dn_add #(parameter STEP = 1)
    (input wire [3:0] a_i, output wire [3:0] sum_o);
  assign sum_o = a_i + STEP;
endmodule
""",
}


def proved_at(folder, file, old, new):
    start = TOY[file].index(old)
    form = Form.EXPRESSION if new else Form.STATEMENT
    mutant = Mutant("0", Kind.OPERATOR, Span(file, start, start + len(old)), 1, old, new, form)
    prover = Prover(TOY, "dn_toy", [{"LIMIT": 9}, {"LIMIT": 10}])
    return prover.verdict(mutant, folder).why.removeprefix("proved at the ports of ")


@pytest.mark.parametrize(
    ("file", "old", "new", "module"),
    [
        pytest.param("dn_toy.v", "a_i > b_i", "a_i >= b_i", "dn_toy", id="same function"),
        pytest.param("dn_add.v", "a_i + STEP", "STEP + a_i", "dn_add", id="no state"),
        pytest.param("dn_toy.v", "(take_i) ", "1'b1", "dn_toy", id="other state, never seen"),
        pytest.param(COUNT, "n_o + up_i + twice_i", "n_o + up_i", "dn_toy", id="tied off"),
        pytest.param(COUNT, "n_o + up_i", "up_i + n_o", "dn_count", id="smallest module"),
        pytest.param(COUNT, "n_o == 4'd12", "n_o >= 4'd12", "dn_toy", id="never reached"),
    ],
)
def test_an_equivalent_mutant_is_proved(tmp_path, file, old, new, module):
    assert proved_at(tmp_path, file, old, new) == module


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        pytest.param("dn_toy.v", "a_i > b_i", "a_i < b_i", id="other function"),
        pytest.param("dn_add.v", "a_i + STEP", "a_i | STEP", id="no state"),
        pytest.param("dn_toy.v", "(1'b0)", "take_i", id="another module's state"),
        pytest.param(COUNT, "4'd12", "4'd13", id="only after many clocks"),
        pytest.param("dn_toy.v", "a_i < LIMIT", "a_i < 9", id="only at the second setting"),
        pytest.param("dn_toy.v", "ready_q <= 1'b1;", "", id="only at power-up"),
        pytest.param("dn_toy.v", "rst_ni && take_i", "take_i", id="only in a reset"),
        pytest.param("dn_stuck.v", "rst_ni ? q_o : 4'd0", "4'd0", id="its reset is tied off"),
        pytest.param("dn_toy.v", "b_i[1:0]", "b_i[2:1]", id="a memory's address"),
        pytest.param("dn_toy.v", "a_i[2:0], take_i", "a_i[2:0]", id="a memory's data"),
        pytest.param("include/toy.vh", "4", "3", id="a memory's size"),
        pytest.param("include/toy.vh", "1", "2", id="a parameter of a module that is cut out"),
        pytest.param("dn_toy.v", "(b_i)", "a_i", id="an input of a module that is cut out"),
    ],
)
def test_a_real_fault_is_not_proved(tmp_path, file, old, new):
    assert proved_at(tmp_path, file, old, new) == ""
    log = (tmp_path / "abc.log").read_text()
    assert re.search("was asserted|NOT EQUIVALENT|^SATISFIABLE", log, re.MULTILINE) or new == "3"

"""A made-up library under SG13G2's names, with figures that can be worked out on paper.

At 2 V, an edge on a net costs 2 pJ for each pin that it drives, wire included.
"""

from dn_tools.synth.liberty import BUFFER, CLOCK_GATE, FLIP_FLOP
from dn_tools.synth.timing import WIRE

SIZE = 1 - WIRE


def tables(**values):
    return "".join(
        f'{name}(t) {{ index_1 ("0, 1"); index_2 ("0, 1");'
        f' values ( \\\n "{value}, {value}", "{value}, {value}"); }}\n'
        for name, value in values.items()
    )


def output(name, function, sources, sense, rise, fall):
    timing = tables(cell_rise=rise, cell_fall=fall, rise_transition=0.1, fall_transition=0.1)
    arcs = "".join(
        f'timing() {{ related_pin : "{source}"; timing_sense : {sense}_unate; {timing} }}'
        f'internal_power() {{ related_pin : "{source}"; {tables(rise_power=30, fall_power=10)} }}'
        for source in sources
    )
    return f'pin({name}) {{ direction : output; function : "{function}"; {arcs} }}'


def inputs(*names, more=""):
    sizes = f"capacitance : {SIZE}; rise_capacitance : {SIZE}; fall_capacitance : {SIZE};"
    return "".join(f"pin({name}) {{ direction : input; {sizes} {more} }}" for name in names)


def gate(name, pins, function, sense, rise, fall, area=8):
    body = inputs(*pins) + output("Y", function, pins, sense, rise, fall)
    return f"cell ({name}) {{ area : {area}; {body} }}"


def macro(ports, words, bits, read):
    powers = "".join(
        f'internal_power() {{ when : "A_MEN & {when}"\n rise_power(s) {{ values ({pj}); }} }}'
        for when, pj in (("!A_WEN & A_REN", read), ("A_WEN & !A_REN", 2 * read))
    )
    return f"""library(toy) {{ cell(RM_{ports}P_{words}x{bits}) {{ area : {words * bits * ports};
        memory() {{ address_width : {words.bit_length() - 1}; word_width : {bits}; }}
        {inputs("A_DIN", more="internal_power() { rise_power(s) { values (1); } }")}
        {inputs("A_ADDR", "A_MEN", "A_BM", *["B_CLK"] * (ports - 1))}
        {inputs("A_CLK", more=powers)}
        bus(A_DOUT) {{ timing() {{ {tables(cell_rise=50, cell_fall=40)} }} }} }} }}"""


def write_library(folder):
    """Gives the cells' file."""
    for ports in (1, 2):
        for words, bits, read in ((64, 8, 10), (64, 32, 25), (256, 32, 40)):
            path = folder / f"RM_{ports}P_{words}x{bits}.lib"
            path.write_text(macro(ports, words, bits, read))
    state = 'ff (S, SN) { clocked_on : "CLK"; next_state : "D"; }'
    latch = 'statetable ("CLK GATE", "S") { table : "L L : - : L , L H : - : H , H - : - : N"; }'
    (folder / "cells.lib").write_text(f"""library(toy) {{ nom_voltage : 2; /* not {{ a group */
        lu_table_template(t) {{ variable_1 : input_net_transition;
            variable_2 : total_output_net_capacitance; index_1 ("0, 1"); index_2 ("0, 1"); }}
        cell ({FLIP_FLOP}) {{ area : 40; {state}
            {inputs("CLK", "D")} {output("Q", "S", ["CLK"], "non", 1, 1)} }}
        cell ({CLOCK_GATE}) {{ area : 20; {latch}
            {inputs("CLK", "GATE")} {output("GCLK", "CLK", ["CLK"], "positive", 1, 1)} }}
        {gate("SLOW", "A", "A", "positive", 5, 5, area=9)}
        {gate(BUFFER, "A", "A", "positive", 1, 1)}
        {gate("INV", "A", "(!A)", "negative", 7, 1)}
        {gate("XOR", "AB", "(A^B)", "non", 2, 2)}
        {gate("NAND", "AB", "!(A*B)", "negative", 1, 1)}
        {gate("AOI", "ABC", "(!((A*B)+C))", "negative", 1, 1)} }}""")
    return folder / "cells.lib"

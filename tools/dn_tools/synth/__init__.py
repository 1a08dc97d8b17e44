"""What the element costs in silicon, beside the multipliers that it replaces.

    designs    the element and its baselines
    library    find or fetch the library; liberty.py reads its cells, and macros.py its RAMs
    flow       Yosys and ABC, the same for every design
    netlist    the mapped cells, flattened and buffered
    timing     static timing
    stimulus   what one element sees of LeNet-5, clock by clock
    switching  every edge of every net, glitches included, and its energy
    measure    all of that for one design
    bench      the baselines and the element's netlist, for the pyuvm bench
    claims     ratios, and the paper's figures beside ours
    report     the tables

`make energy` takes the whole chip through the same flow. docs/results/element.md has the method
and the results.
"""

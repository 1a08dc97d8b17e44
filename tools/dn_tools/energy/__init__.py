"""What the whole system costs in energy, measured on its netlist. The flow is that of synth/.

    workloads   the networks, and their samples
    chip        dn_top as cells and macros: its area, its clock rate, and the simulator's deck
    simulation  run a program on that, in place of Verilator's model (dn_clocked.h)
    figures     microjoules by block and by layer
    study       all of that for one build; multipliers.py makes the builds to compare with
    report      the tables; chart.py draws them
    fit         the prices by which `digital-neuron report` estimates
    manual      every study that the manual shows

docs/results/silicon.md has the method and the results.
"""

"""What a program costs in energy, estimated with no simulation.

    counts.py     counts exactly how often a job uses each memory and stage
    activity.py   counts the RAMs' accesses and the logic's events of one instruction
    estimate.py   does so for a program, layer by layer
    process.py    prices them, by one of the files in processes/ or by a user's own
    logic.toml    what each event takes on the cells that `make energy` measures

docs/results/silicon.md says how close the estimate comes.
"""

"""The recorded level, in level.json, below which coverage may not fall."""

import json
import math
from collections.abc import Mapping
from pathlib import Path

from digital_neuron.files.atomic import write_atomically

LEVEL_FILE = Path(__file__).with_name("level.json")
_CEILINGS = ("waived",)
_STEPS = 1000


def shortfalls(figures: Mapping[str, float], path: Path = LEVEL_FILE) -> list[str]:
    """Each figure that is worse than its record."""
    return [
        f"{name} is {figures[name]:.3%}, and its recorded level is {level:.1%}"
        for name, level in json.loads(path.read_text()).items()
        if (figures[name] > level if name in _CEILINGS else figures[name] < level)
    ]


def record(figures: Mapping[str, float], path: Path = LEVEL_FILE) -> None:
    """Make these figures the level, to a tenth of a percent."""
    level = {
        name: (math.ceil if name in _CEILINGS else math.floor)(figure * _STEPS) / _STEPS
        for name, figure in figures.items()
    }
    write_atomically(path, json.dumps(level, indent=2) + "\n")

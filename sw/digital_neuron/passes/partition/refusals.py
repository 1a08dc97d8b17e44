"""Word the nodes that cannot run as a few short lines."""

import re
from collections import defaultdict
from collections.abc import Sequence

from digital_neuron.frontend import vetting
from digital_neuron.frontend.translation import Translation, Visit
from digital_neuron.ir.limits import Misfit

_LONGEST_LABEL = 100


def by_cause(translation: Translation, obstacles: Sequence[Visit]) -> list[str]:
    """A line for each cause, in the words of the first node that has it.

    Shapes after a refused node are partly guesses, so a node is not blamed there for a misfit.
    """
    alike: dict[tuple[str, str], list[Visit]] = defaultdict(list)
    for visit in obstacles:
        is_guess = not translation.beyond.isdisjoint(visit.sources)
        if not (is_guess and isinstance(visit.refusal, Misfit)):
            alike[visit.node.op_type, re.sub(r"'.*?'|\d+", "", str(visit.refusal))].append(visit)
    return [
        f"{_shortened(vetting.label_of(first.node))}"
        + f" and {len(others):,} more like it" * bool(others)
        + f": {first.refusal}"
        for first, *others in alike.values()
    ]


def _shortened(label: str) -> str:
    """TensorFlow joins the names of all that it fuses."""
    half = _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[:half]}...{label[-half:]}"

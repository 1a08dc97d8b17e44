"""Which sites get a mutant.

Each site has a lot of its own, from the seed and the code about it. Neither its line number nor
any other file plays a part, so an edit leaves the mutants elsewhere as they were.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from random import Random

from digital_neuron.sim.cache import digest
from dn_tools.mutate.mutant import BIT, Form, Kind, Mutant, Site, Sources

CHANCES = {
    Kind.OPERATOR: 0.12,
    Kind.CONSTANT: 0.12,
    Kind.CONDITION: 0.12,
    Kind.INDEX: 0.15,
    Kind.RESET: 0.33,
    Kind.ENABLE: 0.33,
    Kind.STUCK: 0.04,
    Kind.ASSIGNMENT: 0.12,
    Kind.CLEAR: 0.33,
    Kind.SHORT_REGISTER: 0.33,
    Kind.SHORT_FIELD: 0.33,
    Kind.STAGE: 0.33,
    Kind.SIGN: 0.5,
    Kind.SWAP: 0.15,
}
"""The share of its sites that each kind takes. The rarer kinds take more."""
LEAST_IN_A_FILE = 4

_BLANK = re.compile(r"//.*|\s+")


def draw(
    sources: Sources, sites: Iterable[Site], seed: int, every: Kind | None = None
) -> list[Mutant]:
    """In the order of their files and lines. A small file is made up to `LEAST_IN_A_FILE`.

    Each site of the kind `every` is drawn, whatever its lot.
    """
    lots: dict[str, list[tuple[float, Mutant]]] = defaultdict(list)
    for lot, mutant in _candidates(sources, sites, seed):
        lots[mutant.file].append((lot, mutant))
    drawn = [
        mutant
        for in_file in lots.values()
        for place, (lot, mutant) in enumerate(sorted(in_file, key=lambda each: each[0]))
        if lot < 1 or place < LEAST_IN_A_FILE or mutant.kind == every
    ]
    return sorted(drawn, key=lambda mutant: (mutant.span, mutant.id))


def _candidates(
    sources: Sources, sites: Iterable[Site], seed: int
) -> Iterator[tuple[float, Mutant]]:
    """A mutant for every site, and its lot. A lot under 1 wins."""
    seen = Counter[str]()
    for site in sites:
        text, (file, start, _) = sources[site.span.file], site.span
        place = digest(file, site.kind, site.scope, *_surroundings(text, site))
        seen[place] += 1
        place += f" {seen[place]}"
        # Of Python's draws, only `random` is promised to stay the same in later versions.
        lot, option, bit = (Random(f"{seed} {place} {part}").random() for part in range(3))
        replacement = site.options[int(option * len(site.options))]
        replacement = replacement.replace(BIT, str(int(bit * site.bits)))
        identity = digest(place, _BLANK.sub("", replacement))[:8]
        line, original = text.count("\n", 0, start) + 1, site.span.text(sources)
        mutant = Mutant(identity, site.kind, site.span, line, original, replacement, site.form)
        yield lot / CHANCES[site.kind], mutant


def _surroundings(text: str, site: Site) -> list[str]:
    """The site and the rest of its lines, without layout. A block's first line names the block."""
    if site.form == Form.ADDITION:
        return []
    _, start, end = site.span
    rest, *later = text[end:].split("\n", 2)
    if later and _BLANK.sub("", rest).endswith("begin"):
        rest += f"\n{later[0]}"
    parts = (text[text.rfind("\n", 0, start) + 1 : start], text[start:end], rest)
    return [_BLANK.sub("", part) for part in parts]

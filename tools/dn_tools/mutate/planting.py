"""Put mutants into the text: many behind a switch, or one alone.

`+mutant=ID` turns one on. With the switch off, the design must be exactly what it was:

    a + b       (dn_mutant == 32'hID ? (a - b) : (a + b))
    q <= d;     begin if (dn_mutant != 32'hID) q <= d; end
    BODY        begin BODY if (dn_mutant == 32'hID) q[7] <= 1'b0; end
    7:4         (dn_mutant == 32'hID ? 3 : 4)+:4
"""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from digital_neuron.messages.errors import CheckError
from dn_tools.mutate.design import Node, Use
from dn_tools.mutate.mutant import Form, Mutant, Sources, with_headers

SWITCH = "dn_mutant"
_DECLARATION = (
    f' reg [31:0] {SWITCH}; initial if (!$value$plusargs("mutant=%h", {SWITCH})) {SWITCH} = 0;'
)
_MODULE_HEADER = re.compile(r"^(module\b(?://[^\n]*|[^;])*+;)", re.MULTILINE)


def plusarg(mutant: Mutant) -> str:
    return f"+mutant={mutant.id}"


def alone(sources: Sources, mutant: Mutant) -> dict[str, str]:
    """The design as it would be if somebody had made this one mistake."""
    text, (file, start, end) = sources[mutant.file], mutant.span
    if mutant.form == Form.STATEMENT:
        replacement = "begin end"
    elif mutant.form == Form.ADDITION:
        replacement = f"begin {mutant.original} {mutant.replacement} end"
    elif mutant.replacement.replace(":", "").isdecimal():
        replacement = mutant.replacement
    else:
        replacement = f"({mutant.replacement})"
    return {**sources, file: text[:start] + replacement + text[end:]}


def ports_alone(text: str) -> str:
    """A module with nothing in it, which Yosys will not flatten."""
    before, header, _ = _MODULE_HEADER.split(text, maxsplit=1)
    return f"{before}(* keep_hierarchy *) {header} endmodule\n"


def switched(sources: Sources, mutants: Iterable[Mutant]) -> dict[str, str]:
    """All the mutants that can have a switch. A file that needs none is left alone."""
    outer_first = sorted(
        (mutant for mutant in mutants if mutant.form != Form.STRUCTURE),
        key=lambda mutant: (
            mutant.span.start,
            -mutant.span.end,
            mutant.form != Form.ADDITION,
            mutant.id,
        ),
    )
    files = {mutant.file for mutant in outer_first}
    planted = dict(sources)
    for name, text in sources.items():
        if files & with_headers(sources, [name]):
            waiting = deque(mutant for mutant in outer_first if mutant.file == name)
            text = "".join(_render(text, 0, len(text), waiting))
            planted[name] = _MODULE_HEADER.sub(lambda header: header[0] + _DECLARATION, text)
    return planted


def _render(text: str, start: int, end: int, waiting: deque[Mutant]) -> Iterator[str]:
    """Switches nest only on their off side, so the text grows by one copy for each."""
    while waiting and waiting[0].span.start < end:
        mutant = waiting.popleft()
        yield text[start : mutant.span.start]
        yield _switch(mutant, "".join(_render(text, mutant.span.start, mutant.span.end, waiting)))
        start = mutant.span.end
    yield text[start:end]


def _switch(mutant: Mutant, original: str) -> str:
    chosen = f"{SWITCH} == 32'h{mutant.id}"
    if mutant.form == Form.STATEMENT:
        return f"begin if ({SWITCH} != 32'h{mutant.id}) {original} end"
    if mutant.form == Form.ADDITION:
        return f"begin {original} if ({chosen}) {mutant.replacement} end"
    if mutant.form == Form.FIELD:
        high, low = map(int, original.split(":"))
        return f"({chosen} ? {mutant.replacement.split(':')[1]} : {low})+:{high - low + 1}"
    return f"({chosen} ? ({mutant.replacement}) : ({original}))"


def require_same_types(original: Sequence[Use], planted: Sequence[Use], sources: Sources) -> None:
    """With the switches off, every operand must have the width and sign that it had before.

    A `?:` takes the wider of its two sides, so a careless switch could keep a carry that the
    design drops, and then the benches would be passing another design.
    """
    added = {at + 1 for at, use in enumerate(planted) if _is_switch(use.node, "Equality")}
    kept = [use for at, use in enumerate(planted) if at not in added and not _is_switch(use.node)]
    if len(kept) != len(original):
        raise CheckError(f"the switches made {len(original)} expressions into {len(kept)}")
    for before, after in zip(original, kept, strict=True):
        if list(_types(before.node)) != list(_types(after.node)):
            file, start, _ = before.node.span
            line = sources[file].count("\n", 0, start) + 1
            raise CheckError(f"{file}:{line}: a switch that is off changes a width or a sign")


def _is_switch(node: Node, operator: str = "") -> bool:
    tests = node.kind == "BinaryOp" and operator in ("", node.name)
    return tests and node.operands[0].name == SWITCH


def _types(node: Node) -> Iterator[tuple[str, int, bool]]:
    if node.kind == "ConditionalOp" and _is_switch(node.operands[0]):
        yield from _types(node.operands[2])
        return
    yield node.kind, node.width, node.signed
    # A range's bounds have no bearing on any type but its own.
    for operand in node.operands[:1] if node.kind == "RangeSelect" else node.operands:
        yield from _types(operand)

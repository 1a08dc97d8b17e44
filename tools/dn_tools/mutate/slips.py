"""The faults that designers really make, beside the classical operators of `operators.py`.

A register or a field one bit short, a signal taken from the wrong pipeline stage, signed for
unsigned, and two things of one width swapped. As there, no replacement changes a width or a sign.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from dn_tools.mutate.design import Node, Role, Signal, Use
from dn_tools.mutate.mutant import Form, Kind, Site, Sources

_ORDERINGS = {"LessThan": "<", "LessThanEqual": "<=", "GreaterThan": ">", "GreaterThanEqual": ">="}
_FIELD = re.compile(r"^`define[ \t]+(\w+)[ \t]+(\d+):(\d+)[ \t\r]*(?://.*)?$", re.M)
_FIELD_READ = re.compile(r"\w+\[\s*`(\w+)\s*\]")
_STAGED = re.compile(r"(\w+_s)(\d+)")


class Slips:
    """Knows the design's signals and fields, so that it can tell what each is mistaken for."""

    def __init__(self, sources: Sources, uses: Sequence[Use]) -> None:
        self._sources = sources
        self._fields = {
            field[1]: int(field[2]) - int(field[3]) + 1
            for text in sources.values()
            for field in _FIELD.finditer(text)
        }
        self._read_from: dict[tuple[str, str], set[str]] = defaultdict(set)
        self._stages: dict[Signal, set[Signal]] = defaultdict(set)
        signals: dict[tuple[str, str], Signal] = {}
        for use in uses:
            if use.role == Role.NEXT_STATE and use.register and use.node.signal:
                self._one_stage_apart(use.register, use.node.signal)
            for node in _walk(use.node):
                if node.signal:
                    signals[node.span.file, node.signal.name] = node.signal
                if field := self._field_of(node):
                    self._read_from[node.span.file, node.operands[0].name].add(field)
        for (file, name), signal in signals.items():
            staged = _STAGED.fullmatch(name)
            if staged and (later := signals.get((file, f"{staged[1]}{int(staged[2]) + 1}"))):
                self._one_stage_apart(signal, later)

    def in_use(self, use: Use) -> Iterator[Site]:
        if use.block and use.register and use.register.top:
            name = use.register.name
            cleared = f"{name}[{use.register.top}] <= 1'b0;"
            yield Site(Kind.SHORT_REGISTER, use.block, (cleared,), form=Form.ADDITION, scope=name)
        if use.neighbour and not self._field_of(use.node) and use.node.kind != "Concatenation":
            alike = self._alike(use.node, use.neighbour)
            yield Site(Kind.SWAP, use.node.span, (self._text(use.neighbour),) * alike)
        for node in _walk(use.node):
            yield from self._in_field(node)
            yield from self._in_stage(node)
            yield from self._in_sign(node)
            yield from self._in_order(node)

    def _one_stage_apart(self, one: Signal, other: Signal) -> None:
        if one.top == other.top and one.in_module and other.in_module:
            self._stages[one].add(other)
            self._stages[other].add(one)

    def _field_of(self, node: Node) -> str | None:
        read = _FIELD_READ.fullmatch(self._text(node)) if node.kind == "RangeSelect" else None
        return read[1] if read and read[1] in self._fields else None

    def _in_field(self, node: Node) -> Iterator[Site]:
        if field := self._field_of(node):
            text, word, bits = self._text(node), node.operands[0].name, self._fields[field]
            if bits > 1:
                mask = f"{bits}'h{2 ** (bits - 1) - 1:x}"
                yield Site(Kind.SHORT_FIELD, node.span, (f"{text} & {mask}",))
            others = sorted(self._read_from[node.span.file, word] - {field})
            options = (f"{word}[`{other}]" for other in others if self._fields[other] == bits)
            yield Site(Kind.SWAP, node.span, tuple(options))

    def _in_stage(self, node: Node) -> Iterator[Site]:
        if node.signal and self._text(node) == node.signal.name:
            known = (s.name for s in self._stages[node.signal] if s.place.start < node.span.start)
            yield Site(Kind.STAGE, node.span, tuple(sorted(known)))

    def _in_sign(self, node: Node) -> Iterator[Site]:
        operands = node.operands
        if node.name in _ORDERINGS and operands[0].width == operands[1].width > 1:
            cast = "$unsigned" if operands[0].signed else "$signed"
            left, right = (f"{cast}({self._text(operand)})" for operand in operands)
            yield Site(Kind.SIGN, node.span, (f"{left} {_ORDERINGS[node.name]} {right}",))
        if node.kind == "Concatenation" and len(operands) > 1:
            fill, value = operands[:2]
            bit = fill.operands[0] if fill.kind == "Replication" else fill
            if bit.kind == "ElementSelect" and bit.operands[0].signal == value.signal is not None:
                yield Site(Kind.SIGN, bit.span, ("1'b0",))
            elif self._text(bit) == "1'b0" and value.signal and value.signal.top:
                yield Site(Kind.SIGN, bit.span, (f"{value.signal.name}[{value.signal.top}]",))

    def _in_order(self, node: Node) -> Iterator[Site]:
        if node.kind == "Concatenation" and self._text(node).startswith("{"):
            texts, options = [self._text(operand) for operand in node.operands], []
            for at, pair in enumerate(pairwise(node.operands)):
                if self._alike(*pair):
                    swapped = [*texts[:at], texts[at + 1], texts[at], *texts[at + 2 :]]
                    options.append(f"{{{', '.join(swapped)}}}")
            yield Site(Kind.SWAP, node.span, tuple(options))

    def _alike(self, one: Node, other: Node) -> bool:
        """Whether either could be written for the other, and no tool would say so."""
        reads = all(node.signal or node.kind.endswith("Select") for node in (one, other))
        same_type = (one.width, one.signed) == (other.width, other.signed)
        return reads and same_type and self._text(one) != self._text(other)

    def _text(self, node: Node) -> str:
        return node.span.text(self._sources)


def _walk(node: Node) -> Iterator[Node]:
    """The node and all below it that a signal affects. What is selected from is left out."""
    if not node.fixed:
        yield node
        for operand in node.operands[node.kind.endswith("Select") :]:
            yield from _walk(operand)

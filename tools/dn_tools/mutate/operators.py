"""The mutation operators: every fault that could be planted in the design.

No replacement is wider than what it replaces or has another sign, so that both can stand in one
`?:`. `planting.require_same_types` checks that.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from dn_tools.mutate.design import RESET, Node, Role, Use
from dn_tools.mutate.mutant import BIT, Form, Kind, Site, Sources, Span, is_contract
from dn_tools.mutate.slips import Slips

_BINARY = {
    "Add": ("-",),
    "Subtract": ("+",),
    "BinaryAnd": ("|",),
    "BinaryOr": ("&",),
    "BinaryXor": ("|", "&"),
    "LogicalAnd": ("||",),
    "LogicalOr": ("&&",),
    "Equality": ("!=",),
    "Inequality": ("==",),
    "LessThan": ("<=",),
    "LessThanEqual": ("<",),
    "GreaterThan": (">=",),
    "GreaterThanEqual": (">",),
    "LogicalShiftLeft": (">>",),
    "LogicalShiftRight": ("<<",),
}
_UNARY = {"LogicalNot": "", "BitwiseNot": "", "Minus": "~", "BitwiseAnd": "|", "BitwiseOr": "&"}
_NEUTRAL = {"LogicalAnd": "1'b1", "LogicalOr": "1'b0"}
_SELECTS = ("ElementSelect", "RangeSelect")
_READS = ("NamedValue", "HierarchicalValue", *_SELECTS)
_DEFINE = re.compile(r"^`define[ \t]+(\w+)(?:\([^)]*\))?[ \t]+(.*?)[ \t\r]*(?://.*)?$", re.M)
_NUMBER = re.compile(r"\b(\d+)('[bdh][0-9a-fA-F_]+)?\b")
_FIELD = re.compile(r"(\d+):(\d+)")
_COMMENT = re.compile(r"//.*")


def find_sites(sources: Sources, uses: Sequence[Use]) -> list[Site]:
    """One site for all instances of its module, with the options that suit each of them."""
    finder, slips = _Finder(sources), Slips(sources, uses)
    found: dict[tuple[Span, Kind, str], Site] = {}
    for use in uses:
        for site in (*finder.in_use(use), *slips.in_use(use)):
            key = (site.span, site.kind, site.scope)
            known = found.get(key, site)
            options = tuple(option for option in known.options if option in site.options)
            bits = min(known.bits, site.bits)
            found[key] = replace(site, options=options, bits=bits, scope=site.scope or use.scope)
    sites = [*found.values(), *_in_headers(sources, finder.switchable)]
    usable = (site for site in sites if site.options)
    return sorted(usable, key=lambda site: (site.span, site.kind, site.scope))


class _Finder:
    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self.switchable: set[Span] = set()
        """Constants and ranges that could as well be variable."""

    def in_use(self, use: Use) -> Iterator[Site]:
        if use.statement:
            later = Kind.CLEAR if use.node.fixed else Kind.ASSIGNMENT
            kind = Kind.RESET if use.role == Role.RESET_STATE else later
            yield Site(kind, use.statement, ("",), form=Form.STATEMENT)
        if use.role == Role.ENABLE:
            yield Site(Kind.ENABLE, use.node.span, ("1'b1",))
        elif use.role == Role.CONDITION:
            yield from self._forced(use.node, "1'b0", "1'b1")
        yield from self._within(use.node, tested=use.role in (Role.ENABLE, Role.CONDITION))

    def _within(self, node: Node, tested: bool = False) -> Iterator[Site]:
        """A node that is `tested` has been forced already, as a condition."""
        if node.fixed:
            yield from self._constant(node)
        elif node.name == RESET:
            yield Site(Kind.RESET, node.span, ("1'b1",))
        elif node.kind in _READS:
            yield from () if tested else self._stuck(node)
            yield from self._indices(node)
        else:
            yield from self._operator(node)
            for place, operand in enumerate(node.operands):
                chooses = node.kind == "ConditionalOp" and place == 0
                if chooses:
                    yield from self._forced(operand, "1'b0", "1'b1")
                elif node.name in _NEUTRAL:
                    yield from self._forced(operand, _NEUTRAL[node.name])
                yield from self._within(operand, chooses or node.name.startswith("Logical"))

    def _forced(self, node: Node, *values: str) -> Iterator[Site]:
        if not node.fixed and RESET not in (node.name, *(each.name for each in node.operands)):
            yield Site(Kind.CONDITION, node.span, values)

    def _constant(self, node: Node) -> Iterator[Site]:
        parts = node.operands if node.kind == "Concatenation" else (node,)
        self.switchable.update(part.span for part in parts if part.kind == "IntegerLiteral")
        text = self._operand(node)
        bits = 1 if node.signed or text.isdecimal() else node.width
        mask = "1" if node.signed else _mask(bits)
        # A replication by zero has no bits, which rules it out in its module's other instances too.
        yield Site(Kind.CONSTANT, node.span, (f"{text} ^ {mask}",) if node.width else (), bits)

    def _stuck(self, node: Node) -> Iterator[Site]:
        if not node.signed:
            text, mask = self._operand(node), f"(1'b1 << {BIT})"
            yield Site(Kind.STUCK, node.span, (f"{text} & ~{mask}", f"{text} | {mask}"), node.width)

    def _indices(self, node: Node) -> Iterator[Site]:
        if node.kind not in _SELECTS:
            return
        index, last = node.operands[1], node.operands[-1]
        if node.name != "Constant":
            moved = self._edited(node.span, index.span, f"({self._operand(index)} ^ 1)")
            yield Site(Kind.INDEX, node.span, (moved,))
            yield from () if index.fixed else self._within(index)
        elif index.span == last.span:
            self.switchable.add(index.span)
        else:
            extent = index.span._replace(end=last.span.end)
            ranges = (
                f"{self._moved(index, step)}:{self._moved(last, step)}"
                for step, room in zip((-1, 1), node.room, strict=True)
                if room
            )
            options = tuple(self._edited(node.span, extent, each) for each in ranges)
            yield Site(Kind.INDEX, node.span, options)

    def _operator(self, node: Node) -> Iterator[Site]:
        operands = [self._operand(operand) for operand in node.operands]
        if node.kind == "BinaryOp":
            options = (f" {other} ".join(operands) for other in _BINARY.get(node.name, ()))
            yield Site(Kind.OPERATOR, node.span, tuple(options))
        elif node.kind == "UnaryOp" and node.name in _UNARY:
            truth = node.name == "LogicalNot" and node.operands[0].width > 1
            other = "|" if truth else _UNARY[node.name]
            yield Site(Kind.OPERATOR, node.span, (other + operands[0],))

    def _operand(self, node: Node) -> str:
        """The text, safe to put beside any operator."""
        text = node.span.text(self._sources)
        return f"({text})" if node.kind in ("UnaryOp", "BinaryOp", "ConditionalOp") else text

    def _moved(self, bound: Node, step: int) -> str:
        text = self._operand(bound)
        return str(int(text) + step) if text.isdecimal() else f"{text}{step:+}"

    def _edited(self, whole: Span, part: Span, text: str) -> str:
        source = self._sources[whole.file]
        return source[whole.start : part.start] + text + source[part.end : whole.end]


def _mask(bits: int) -> str:
    """The context widens the one before it is shifted, so this suits an operand of any width."""
    return f"(1'b1 << {BIT})" if bits > 1 else "1'b1"


def _in_headers(sources: Sources, switchable: set[Span]) -> Iterator[Site]:
    """A number or a field in a macro, which changes at once wherever the macro is used."""
    code = {name: _COMMENT.sub(lambda m: " " * len(m[0]), text) for name, text in sources.items()}
    for name in (name for name in sources if name.endswith(".vh") and not is_contract(name)):
        for define in _DEFINE.finditer(sources[name]):
            uses = {
                Span(file, *use.span())
                for file, text in code.items()
                for use in re.finditer(rf"`{define[1]}\b", text)
            }
            for site in _in_macro(Span(name, *define.span(2)), define[2]) if uses else ():
                yield site if uses <= switchable else replace(site, form=Form.STRUCTURE)


def _in_macro(body: Span, text: str) -> Iterator[Site]:
    if field := _FIELD.fullmatch(text):
        high, low = map(int, field.groups())
        step = -1 if low else 1
        yield Site(Kind.INDEX, body, (f"{high + step}:{low + step}",), form=Form.FIELD)
        return
    for number in _NUMBER.finditer(text):
        span = Span(body.file, body.start + number.start(), body.start + number.end())
        if number[2]:
            bits = int(number[1])
            yield Site(Kind.CONSTANT, span, (f"{number[0]} ^ {_mask(bits)}",), bits)
        else:
            yield Site(Kind.CONSTANT, span, (str(int(number[0]) - 1), str(int(number[0]) + 1)))

"""Elaborate the RTL with slang, and list what it computes as it runs. All of slang is here."""

import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path
from typing import Any

import pyslang
from pyslang import ast, parsing, syntax

from digital_neuron.messages.errors import CheckError
from dn_tools.mutate.mutant import Sources, Span, write_sources

Slang = Any
"""An object of pyslang's, which has no type stubs."""

RESET = "rst_ni"
_SIGNALS = (ast.SymbolKind.Net, ast.SymbolKind.Variable, ast.SymbolKind.FormalArgument)


@dataclass(frozen=True)
class Signal:
    """A net or a variable. `top` is the text of its highest bit's index, if it is a vector.

    It is `in_module` if all of its module can read it from `place`, its declaration, onward.
    """

    name: str
    place: Span
    top: str
    in_module: bool


@dataclass(frozen=True)
class Node:
    """An expression, with the width and sign that its context has given it.

    `kind` is slang's name for it, and `name` that of its operator or signal. It is `fixed` if no
    signal affects it: a constant, or arithmetic on loop counters. A select's operands are what it
    selects from and then its indices, and `room` counts the bits below and above a constant range.
    """

    kind: str
    span: Span
    width: int
    signed: bool
    fixed: bool
    name: str = ""
    operands: tuple["Node", ...] = ()
    room: tuple[int, int] = (0, 0)
    signal: Signal | None = None


class Role(Enum):
    VALUE = auto()
    CONDITION = auto()
    ENABLE = auto()
    """The condition of a clocked `if` that has no `else`."""
    NEXT_STATE = auto()
    RESET_STATE = auto()


@dataclass(frozen=True)
class Use:
    """A whole expression. `statement` is the assignment, if it gives a register its value.

    If that is a whole `register`, `block` is the body of its `always`. A port's connection has the
    connection before it as its `neighbour`.
    """

    role: Role
    node: Node
    scope: str = ""
    statement: Span | None = None
    register: Signal | None = None
    block: Span | None = None
    neighbour: Node | None = None


@dataclass(frozen=True)
class Instance:
    """`code` is its module's, after macros. It `is_reset` if the top's reset reaches its own."""

    module: str
    parameters: tuple[tuple[str, str], ...]
    code: str
    is_reset: bool
    children: tuple["Instance", ...]


def elaborate(sources: Sources, top: str, parameters: Iterable[Mapping[str, int]]) -> list[Use]:
    """The uses in every instance under `top`, for each set of parameters."""
    with _compiled(sources, top, parameters) as (reader, roots):
        return [use for root in roots for use in reader.module(root.body)]


def instances(
    sources: Sources, top: str, parameters: Iterable[Mapping[str, int]]
) -> list[Instance]:
    """The tree under `top`, for each set of parameters."""
    known: dict[tuple[object, ...], Instance] = {}

    def read(body: Slang, is_reset: bool) -> Instance:
        values = tuple((p.name, str(p.value)) for p in body.parameters if not p.isLocalParam)
        if (key := (body.name, values, is_reset)) not in known:
            inner = (read(each.body, is_reset and _has_reset(each)) for each in _instances(body))
            known[key] = Instance(body.name, values, str(body.syntax), is_reset, tuple(inner))
        return known[key]

    with _compiled(sources, top, parameters) as (_, roots):
        return [read(root.body, is_reset=root.body.find(RESET) is not None) for root in roots]


def _instances(scope: Slang) -> Iterator[Slang]:
    for member in scope:
        if member.kind.name == "Instance":
            yield member
        elif member.kind.name.startswith("GenerateBlock") and not member.isUninstantiated:
            yield from _instances(member)


def _has_reset(instance: Slang) -> bool:
    wired = (each.expression for each in instance.portConnections if each.port.name == RESET)
    return any(each.kind.name == "NamedValue" and each.symbol.name == RESET for each in wired)


@contextmanager
def _compiled(
    sources: Sources, top: str, parameters: Iterable[Mapping[str, int]]
) -> Iterator[tuple["_Reader", list[Slang]]]:
    with tempfile.TemporaryDirectory(prefix="digital-neuron-") as scratch:
        folder = Path(scratch).resolve()
        write_sources(sources, folder)
        manager = pyslang.SourceManager()
        for parent in {(folder / name).parent for name in sources if name.endswith(".vh")}:
            manager.addUserDirectories(str(parent))
        files = [str(folder / name) for name in sources if name.endswith(".v")]
        macros = parsing.PreprocessorOptions()
        macros.predefines = ["SYNTHESIS"]
        tree = syntax.SyntaxTree.fromFiles(files, manager, pyslang.Bag([macros]))
        compilations = []
        for chosen in parameters:
            options = ast.CompilationOptions()
            options.topModules = {top}
            options.paramOverrides = [f"{name}={value}" for name, value in chosen.items()]
            compilations.append(compilation := ast.Compilation(pyslang.Bag([options])))
            compilation.addSyntaxTree(tree)
            if errors := [each for each in compilation.getAllDiagnostics() if each.isError()]:
                report = pyslang.DiagnosticEngine.reportAll(manager, errors[:3])
                raise CheckError(f"slang refused {top}:\n{report.strip()}")
        roots = [each.getRoot().topInstances[0] for each in compilations]
        yield _Reader(manager, folder, sources), roots


class _Reader:
    def __init__(self, manager: Slang, folder: Path, sources: Sources) -> None:
        self._manager, self._folder, self._sources = manager, folder, sources
        self._files: dict[int, str] = {}
        self._modules: set[tuple[str, ...]] = set()
        self._called: list[Slang] = []

    def module(self, body: Slang) -> Iterator[Use]:
        """Instances with equal parameters are read once."""
        key = (body.name, *(str(parameter.value) for parameter in body.parameters))
        if key not in self._modules:
            self._modules.add(key)
            yield from self._members(body)

    def _members(self, scope: Slang) -> Iterator[Use]:
        for member in scope:
            yield from self._member(member)
            # A function that only parameters call is part of elaboration, and never gets here.
            read = set()
            while self._called:
                if (function := self._called.pop()).name not in read:
                    read.add(function.name)
                    yield from self._statement(function.body, clocked=False, resetting=False)

    def _member(self, member: Slang) -> Iterator[Use]:
        match member.kind.name:
            # These nets only tell the linter that their inputs are meant to go nowhere.
            case "Net" if member.initializer and not member.name.startswith("unused"):
                yield Use(Role.VALUE, self._node(member.initializer))
            case "ContinuousAssign":
                yield Use(Role.VALUE, self._node(member.assignment.right))
            case "ProceduralBlock" if member.procedureKind.name == "Always":
                clocked = member.body.timing.kind.name != "ImplicitEvent"
                block = self._span(member.syntax.statement.statement.sourceRange)
                for use in self._statement(member.body.stmt, clocked, resetting=False):
                    yield replace(use, block=block) if use.register else use
            case "GenerateBlock" | "GenerateBlockArray" if not member.isUninstantiated:
                yield from self._members(member)
            case "Instance":
                before = None
                for connection in member.portConnections:
                    port = connection.port
                    if port.direction.name == "In" and port.name != "clk_i":
                        node = self._node(connection.expression)
                        yield Use(Role.VALUE, node, member.name, neighbour=before)
                        before = None if node.name == RESET else node
                yield from self.module(member.body)

    def _statement(self, statement: Slang, clocked: bool, resetting: bool) -> Iterator[Use]:
        inner = []
        match statement.kind.name:
            case "Block" | "ForLoop":
                inner = [statement.body]
            case "List":
                inner = statement.list
            case "Case":
                yield Use(Role.VALUE, self._node(statement.expr))
                for item in statement.items:
                    yield from (Use(Role.VALUE, self._node(label)) for label in item.expressions)
                inner = [*(item.stmt for item in statement.items), statement.defaultCase]
            case "Conditional":
                condition = self._node(statement.conditions[0].expr)
                enables = clocked and statement.ifFalse is None
                yield Use(Role.ENABLE if enables else Role.CONDITION, condition)
                only_reset = [condition.name, *(each.name for each in condition.operands)]
                resets = resetting or only_reset == ["LogicalNot", RESET]
                yield from self._statement(statement.ifTrue, clocked, resets)
                inner = [statement.ifFalse]
            case "ExpressionStatement":
                role = Role.RESET_STATE if resetting else Role.NEXT_STATE if clocked else Role.VALUE
                span = self._span(statement.sourceRange) if clocked else None
                register = self._node(statement.expr.left).signal if clocked else None
                yield Use(role, self._node(statement.expr.right), "", span, register)
        for each in inner:
            if each is not None:
                yield from self._statement(each, clocked, resetting)

    def _node(self, expression: Slang) -> Node:
        while expression.kind.name == "Conversion":
            expression = expression.operand
        kind, name, operands = expression.kind.name, "", self._operands(expression)
        fixed = all(operand.fixed for operand in operands)
        if kind in ("UnaryOp", "BinaryOp"):
            name = expression.op.name
        elif kind in ("NamedValue", "HierarchicalValue"):
            name = expression.symbol.name
            fixed = expression.symbol.kind not in _SIGNALS or expression.type.isPredefinedInteger
        elif kind == "Call" and not expression.isSystemCall:
            self._called.append(expression.subroutine)
            fixed = False
        type_ = expression.type
        span = self._span(expression.sourceRange)
        node = Node(kind, span, type_.bitWidth, type_.isSigned, fixed, name, operands)
        if kind == "NamedValue" and not fixed and not type_.isUnpackedArray:
            return replace(node, signal=self._signal(expression.symbol))
        if kind == "RangeSelect" and expression.selectionKind.name == "Simple":
            whole, part = expression.value.type.fixedRange, type_.fixedRange
            room = (part.lower - whole.lower, whole.upper - part.upper)
            return replace(node, name="Constant", room=room)
        return node

    def _signal(self, symbol: Slang) -> Signal:
        declared = symbol.declaredType.typeSyntax
        ranges = list(getattr(declared, "dimensions", ()))
        # A macro that stands for both ends of the range leaves no text for the upper one.
        upper = ranges[0].specifier.selector if ranges else None
        has_text = upper and self._span(upper.left.sourceRange) != self._span(upper.sourceRange)
        top = self._span(upper.left.sourceRange).text(self._sources) if upper and has_text else ""
        outermost = symbol.lexicalPath == f"{symbol.declaringDefinition.name}.{symbol.name}"
        in_module = outermost and bool(top or not ranges)
        return Signal(symbol.name, self._span(symbol.syntax.sourceRange), top, in_module)

    def _operands(self, expression: Slang) -> tuple[Node, ...]:
        match expression.kind.name:
            case "UnaryOp":
                operands = [expression.operand]
            case "BinaryOp":
                operands = [expression.left, expression.right]
            case "ConditionalOp":
                operands = [expression.conditions[0].expr, expression.left, expression.right]
            case "Concatenation":
                operands = expression.operands
            case "Replication":
                operands = expression.concat.operands
            case "ElementSelect":
                operands = [expression.value, expression.selector]
            case "RangeSelect":
                operands = [expression.value, expression.left, expression.right]
            case "Call":
                operands = expression.arguments
            case _:
                operands = []
        return tuple(self._node(operand) for operand in operands)

    def _span(self, extent: Slang) -> Span:
        """What comes from a macro gets the span of the macro's use."""
        start, end = extent.start, extent.end
        while self._manager.isMacroLoc(start):
            start = self._manager.getExpansionRange(start).start
        while self._manager.isMacroLoc(end):
            end = self._manager.getExpansionRange(end).end
        if start.buffer.id not in self._files:
            path = Path(self._manager.getFullPath(start.buffer))
            self._files[start.buffer.id] = path.relative_to(self._folder).as_posix()
        return Span(self._files[start.buffer.id], start.offset, end.offset)

"""A program as text."""

from collections.abc import Mapping
from enum import IntEnum

from dn_models.execution.fetch import instructions
from dn_models.geometry import Hardware
from dn_models.isa import (
    Feed,
    Header,
    Instruction,
    Job,
    Load,
    Opcode,
    Pairs,
    Reduce,
    Region,
    Target,
    Transfer,
)

_LOOPS = ("groups", "lines", "taps", "depths", "xs", "ys")
_HEXADECIMAL = ("base", "out_base", "mask", "offsets")
_CODES: dict[str, type[IntEnum]] = {
    "opcode": Opcode,
    "feed": Feed,
    "reduce": Reduce,
    "pairs": Pairs,
    "target": Target,
    "region": Region,
}


def listing(image: bytes, hardware: Hardware, notes: Mapping[int, str] | None = None) -> str:
    """A line for each instruction, by its PC. `notes` are comments to go above some of them."""
    header, lines = Header.decode(image), []
    whole = instructions(lambda at, n: image[at : at + n], hardware, warm=False, reset=True)
    for pc, instruction, flaw in whole:
        if pc == header.body - header.reset < header.body:
            lines.append("; the state is reset from here")
        if pc == header.body > 1:
            lines.append("; a warm run starts here")
        if notes and pc in notes:
            lines += [f"; {line}" for line in notes[pc].splitlines()]
        lines.append(f"{pc:6}  {describe(instruction)}{flaw and f'  ; illegal: {flaw}'}")
    return "\n".join(lines) + "\n"


def describe(instruction: Instruction) -> str:
    """One line. Past the first few words it has only the fields that differ from their defaults."""
    usual = type(instruction)()
    words = {}
    for name, _, width, kind in instruction.layout():
        value = getattr(instruction, name)
        if name in _CODES:
            value = {code.value: code.name for code in _CODES[name]}.get(value, value)
        elif name in _HEXADECIMAL:
            value = f"{value % (1 << width):#x}"
        elif kind == "modular":
            value = (value + (1 << width - 1)) % (1 << width) - (1 << width - 1)
        words[name] = str(value)
    head = [f"{words.pop('opcode'):5}"]
    if isinstance(instruction, Job):
        loops = "x".join(words.pop(loop) for loop in _LOOPS)
        head += [words.pop("feed"), words.pop("reduce"), loops]
        if instruction.planes:
            del words["low"], words["high"]
            head += [f"plane_step={instruction.plane_step:#x}"]
    elif isinstance(instruction, Transfer):
        far = f"{words.pop('region')}[{words.pop('offset')}]"
        near = f"[{words.pop('local')}]"
        loading = isinstance(instruction, Load)
        head += [f"{words.pop('target')}{near} <- {far}" if loading else f"OUTBOUND{near} -> {far}"]
        head += [f"{words.pop('rows')}x{words.pop('beats')}"]
    changed = (name for name in words if getattr(instruction, name) != getattr(usual, name))
    return " ".join([*head, *(f"{name}={words[name]}" for name in changed)]).rstrip()

"""A bench as a simulator sees it: a wrapper, the design's files and its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from digital_neuron.messages.errors import UserError
from digital_neuron.sim.sources import rtl_folder
from dn_models.geometry import Hardware
from dn_tb.run.hierarchy import code_of

HDL = Path(__file__).parents[1] / "hdl"
HEADER_SUFFIXES = (".vh", ".svh")
ARITHMETIC = ("dn_element", "dn_weight_decoder")
"""The modules that the larger benches leave to the element's."""


@dataclass(frozen=True)
class Bench:
    """`top` is in the design, or a wrapper in `hdl/`, or in a user's files, which are `outside`.

    `verified_below` are files that a smaller bench measures, so that this one neither counts
    coverage in them nor traces them. `options` reach the tests as `Context.options`. A bench with
    `harnessed` hardware has no pyuvm: its tests drive the compiled harness. `data` is copied to
    where the simulator runs.
    """

    top: str
    design: tuple[Path, ...]
    parameters: Mapping[str, int]
    defines: Mapping[str, str] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    verified_below: tuple[Path, ...] = ()
    harnessed: Hardware | None = None
    outside: tuple[Path, ...] = ()
    data: tuple[Path, ...] = ()

    @property
    def sources(self) -> tuple[Path, ...]:
        """A user's files come last, so that their `timescale does not reach ours."""
        wrapped = not self.outside and self.file_of(self.top) is None
        return (*self.design, *self.outside, *[HDL / f"{self.top}.v"] * wrapped)

    def file_of(self, module: str) -> Path | None:
        """If the design has that module."""
        return next((path for path in self.design if path.stem == module), None)


def sources_of(*modules: str) -> tuple[Path, ...]:
    """The files of these RTL modules and of all that they instantiate, and no others.

    A build is keyed by its files, so an edit elsewhere in the RTL then costs no rebuild.
    """
    files = {path.stem: path for path in code_of(*modules) if path.suffix == ".v"}
    if missing := [module for module in modules if module not in files]:
        raise UserError(f"{rtl_folder()}: has no {missing[0]}.v")
    return tuple(files.values())

"""Compile ONNX and TFLite networks for the Digital Neuron and run them on its RTL.

The names in `__all__` are the public API, and the submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from digital_neuron.messages.errors import CheckError, UserError

if TYPE_CHECKING:
    from digital_neuron.api import compile_network, export_network, report_network, run_network

__all__ = [
    "CheckError",
    "UserError",
    "compile_network",
    "export_network",
    "report_network",
    "run_network",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `--help` and each simulator process start quickly.
    if name in __all__:
        return getattr(import_module("digital_neuron.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

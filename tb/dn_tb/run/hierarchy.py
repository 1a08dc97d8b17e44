"""Which of the RTL's files use which. Each holds one module, and is named after it."""

import re
from collections.abc import Container, Iterable
from pathlib import Path

from digital_neuron.sim.sources import rtl_folder

_COMMENT = re.compile(r"//.*?$|/\*.*?\*/", re.MULTILINE | re.DOTALL)
_DEFINITION = re.compile(r"\b(?:module|interface)\s+(?:automatic\s+)?(\w+)")
_MENTION = re.compile(r"(?<!module )\b(\w+)(\.vh)?")


def files_used(text: str) -> set[str]:
    """Among these names are the files of all that the text instantiates or includes."""
    return {word + (header or ".v") for word, header in _MENTION.findall(_COMMENT.sub("", text))}


def modules_in(paths: Iterable[Path]) -> list[str]:
    """Those that a user's files define. Such a file may hold several."""
    texts = (path.read_text(encoding="utf-8", errors="replace") for path in paths)
    return [module for text in texts for module in _DEFINITION.findall(_COMMENT.sub("", text))]


def code_of(*modules: str, stop_at: Container[str] = ()) -> dict[Path, str]:
    """The files of these modules and of all that they use, each with its text less comments.

    Of a module in `stop_at` there are only its ports, and nothing of what it instantiates.
    """
    paths = {path.name: path for path in rtl_folder().rglob("*.v*")}
    waiting = list({f"{module}.v" for module in modules} & paths.keys())
    found: dict[Path, str] = {}
    while waiting:
        if (path := paths[waiting.pop()]) not in found:
            text = _COMMENT.sub("", path.read_text(encoding="utf-8"))
            found[path] = text.partition(");")[0] if path.stem in stop_at else text
            waiting += files_used(found[path]) & paths.keys()
    return dict(sorted(found.items()))

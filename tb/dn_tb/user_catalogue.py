"""The tests in a user's own file, and the benches of the top levels that they name."""

import inspect
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from digital_neuron.messages.errors import UserError
from dn_tb.base.test import BenchTest, Test
from dn_tb.run import user_module
from dn_tb.run.top_level import TopLevel
from dn_tb.system.env.config import AcceleratorConfig
from dn_tb.system.tests.base_test import SystemTest, TopLevelTest

_NAME = re.compile(r"\w+", re.ASCII)


@cache
def read(path: Path, benches: tuple[str, ...]) -> tuple[dict[str, type[Test]], dict[str, TopLevel]]:
    """The tests by name, and each top level by a name for its bench that is not in `benches`."""
    tests: dict[str, type[Test]] = {}
    tops: dict[str, TopLevel] = {}
    for test in vars(user_module.load(path)).values():
        named = isinstance(test, type) and issubclass(test, Test) and "name" in vars(test)
        if not named or test.__module__.startswith("dn_tb."):
            continue
        if mistake := _mistake(test, benches):
            raise UserError(f"{path}: {test.__name__} {mistake}")
        if tests.setdefault(test.name, test) is not test:
            raise UserError(f"{path}: two tests are called {test.name!r}")
        if issubclass(test, TopLevelTest):
            test.bench = test.top.module
            while test.bench in benches or tops.setdefault(test.bench, test.top) != test.top:
                test.bench += "_"
    if not tests:
        raise UserError(f"{path}: has no test: give a subclass of dn_tb.kit.TopLevelTest a `name`")
    return tests, tops


def _mistake(test: type[Test], benches: tuple[str, ...]) -> str:
    if not _is_name(test.name):
        return f"has the name {test.name!r}: use letters, digits and _"
    if issubclass(test, BenchTest) and not inspect.iscoroutinefunction(test.stimulus):
        return "needs `async def stimulus(self)`, not a plain `def`"
    if issubclass(test, TopLevelTest):
        return _top_level_mistake(test)
    if getattr(test, "bench", None) not in benches:
        return f"needs a `bench` from {', '.join(benches)}"
    if getattr(test, "stimulus", None) is SystemTest.stimulus and not hasattr(
        test, "sequence_type"
    ):
        return "needs a `sequence_type`"
    return ""


def _top_level_mistake(test: type[TopLevelTest]) -> str:
    if not isinstance(getattr(test, "top", None), TopLevel):
        return "needs `top = TopLevel(...)`"
    given = getattr(test, "accelerators", None)
    pairs = list(given.items()) if isinstance(given, Mapping) else []
    if not pairs or not all(_is_name(n) and isinstance(c, AcceleratorConfig) for n, c in pairs):
        return 'needs `accelerators = {"a_name": AcceleratorConfig(...)}`'
    return "needs `async def stimulus(self)`" if test.stimulus is BenchTest.stimulus else ""


def _is_name(name: object) -> bool:
    return isinstance(name, str) and bool(_NAME.fullmatch(name))

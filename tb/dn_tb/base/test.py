"""The base of every test. It closes the ways in which pyuvm lets a broken design pass."""

import inspect
import logging
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

from pyuvm import ConfigDB, uvm_component, uvm_env, uvm_root, uvm_test

from dn_tb.base import pins
from dn_tb.base.awaits import all_awaited
from dn_tb.base.components import Agent, Configured, Coverage, Scoreboard
from dn_tb.base.context import Context
from dn_tb.base.cover import Hits
from dn_tb.base.failure import require

_FUNCTION_PHASES = (
    *("build", "connect", "end_of_elaboration", "start_of_simulation"),
    *("extract", "check", "report", "final"),
)
_DRAIN_CLOCKS = 4


class Env(uvm_env, Configured):
    """An agent whose monitor feeds a scoreboard and a coverage collector."""

    agent_type: ClassVar[type[Agent]]
    scoreboard_type: ClassVar[type[Scoreboard]]
    coverage_type: ClassVar[type[Coverage]]

    def build_phase(self) -> None:
        self.agent = self.agent_type.create("agent", self)
        self.scoreboard = self.scoreboard_type.create("scoreboard", self)
        self.coverage = self.coverage_type.create("coverage", self)

    def connect_phase(self) -> None:
        monitor = self.agent.monitor
        monitor.requests.connect(self.scoreboard.requests)
        monitor.responses.connect(self.scoreboard.responses)
        monitor.requests.connect(self.coverage.analysis_export)


class Test:
    """A subclass with a `name` can be asked for. Its docstring says what it checks."""

    name: ClassVar[str]
    bench: ClassVar[str]
    random: ClassVar[bool] = True
    """Whether another seed gives another test, so that a regression should try many."""
    each_format: ClassVar[bool] = True
    """Whether each seed needs both weight formats. If not, the seeds take the formats in turn."""
    quick: ClassVar[bool] = True
    """Whether `make sim` runs it without being asked."""
    least_nts: ClassVar[int] = 1
    """With fewer NTs than this, it is left out."""
    on_icarus: ClassVar[bool] = True
    """Whether it is, or can be shortened to be, quick enough for Icarus."""
    constraints: ClassVar[tuple[str, ...]] = ()
    """For every item that it draws, written as for --constrain."""


class BenchTest(Test, uvm_test, Configured):
    """A pyuvm test. It builds `env_type`, resets the design and runs `stimulus`."""

    env_type: ClassVar[type[uvm_env]]
    clock_limit: ClassVar[int] = 200_000
    """A test that is still running after so many clocks has hung."""

    finished = False

    async def stimulus(self) -> None:
        raise NotImplementedError

    async def power_on(self) -> None:
        await pins.power_on(self.context.dut)

    def build_phase(self) -> None:
        self.env = self.env_type.create("env", self)

    async def run_phase(self) -> None:
        self.raise_objection()
        await self.power_on()
        await self.stimulus()
        await pins.clocks(_DRAIN_CLOCKS)
        self.finished = True
        self.drop_objection()


async def run(test_type: type[BenchTest], context: Context) -> Hits:
    """Run one test through all its phases, and return what it covered."""
    uvm_root.clear_singletons()
    ConfigDB().set(None, "*", "context", context)
    with _logged_errors() as errors, all_awaited():
        await uvm_root().run_test(test_type, keep_singletons=True)
        test = uvm_root().uvm_test_top
        components = list(_tree(test))
        for component in components:
            _require_function_phases(component)
    require(test.finished, "test ended early", "its run phase raised no objection, or dropped it")
    require(not errors, "error logged", "; ".join(errors))
    boards = [component for component in components if isinstance(component, Scoreboard)]
    context.tally["transactions"] = sum(board.compared for board in boards)
    require(context.tally["transactions"], "scoreboard saw nothing", "no scoreboard compared")
    hits: Hits = defaultdict(Counter)
    for collector in (component for component in components if isinstance(component, Coverage)):
        for name, bins in collector.hits.items():
            hits[name] += bins
    return {name: bins for name, bins in hits.items() if bins}


def _tree(component: uvm_component) -> Iterator[uvm_component]:
    yield component
    for child in component.get_children():
        yield from _tree(child)


def _require_function_phases(component: uvm_component) -> None:
    """pyuvm calls these phases and never awaits them, so an `async` one would check nothing."""
    for phase in _FUNCTION_PHASES:
        asynchronous = inspect.iscoroutinefunction(getattr(component, f"{phase}_phase"))
        require(
            not asynchronous, "phase never ran", f"{component.get_name()}.{phase}_phase is async"
        )


@contextmanager
def _logged_errors() -> Iterator[list[str]]:
    """Collect every logger's errors. pyuvm's loggers do not propagate to a common handler."""
    errors: list[str] = []
    make_record = logging.getLogRecordFactory()

    def noting(*args: Any, **kwargs: Any) -> logging.LogRecord:
        record = make_record(*args, **kwargs)
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return record

    logging.setLogRecordFactory(noting)
    try:
        yield errors
    finally:
        logging.setLogRecordFactory(make_record)

"""The UVM components that every environment is made of."""

from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import Any, ClassVar

import numpy as np
from pyuvm import (
    ConfigDB,
    uvm_agent,
    uvm_analysis_export,
    uvm_analysis_port,
    uvm_component,
    uvm_driver,
    uvm_monitor,
    uvm_scoreboard,
    uvm_sequence,
    uvm_sequence_item,
    uvm_sequencer,
    uvm_subscriber,
)

from dn_tb.base.context import Context, from_cocotb
from dn_tb.base.cover import Hits, Point, bin_name
from dn_tb.base.failure import BenchError, require

_DIFFERENCES_SHOWN = 4


class Configured(uvm_component):
    """A component that can reach the test's context."""

    @property
    def context(self) -> Context:
        if not ConfigDB().exists(None, "", "context"):
            ConfigDB().set(None, "*", "context", from_cocotb())
        return ConfigDB().get(None, "", "context")


class Sink(uvm_analysis_export):
    """An analysis export that calls a method, for a component that listens to several ports."""

    def __init__(self, name: str, parent: uvm_component, write: Callable[[Any], None]) -> None:
        super().__init__(name, parent)
        self._write = write

    def write(self, transaction: Any) -> None:
        self._write(transaction)


class Sequence(uvm_sequence):
    """Sends what `items` yields. A sequence that reacts to the design overrides `body`."""

    def __init__(self, context: Context) -> None:
        super().__init__(type(self).__name__)
        self.context = context
        self.rng = context.rng

    def items(self) -> Iterable[uvm_sequence_item]:
        raise NotImplementedError

    async def body(self) -> None:
        for item in self.items():
            await self.send(item)

    async def send(self, item: uvm_sequence_item) -> None:
        await self.start_item(item)
        await self.finish_item(item)


class Driver(uvm_driver, Configured):
    """Takes items from the sequencer, one at a time, and gives each to `drive`."""

    async def drive(self, item: Any) -> None:
        raise NotImplementedError

    async def run_phase(self) -> None:
        while True:
            await self.drive(await self.seq_item_port.get_next_item())
            self.seq_item_port.item_done()


class Monitor(uvm_monitor, Configured):
    """Publishes what went into the design on `requests`, and what came out on `responses`."""

    def build_phase(self) -> None:
        self.requests = uvm_analysis_port("requests", self)
        self.responses = uvm_analysis_port("responses", self)


class Agent(uvm_agent):
    """A monitor and, unless "is_active" in the ConfigDB says not, a sequencer and a driver."""

    driver_type: ClassVar[type[Driver]]
    monitor_type: ClassVar[type[Monitor]]

    def build_phase(self) -> None:
        super().build_phase()
        if self.is_active:
            self.sequencer = uvm_sequencer("sequencer", self)
            self.driver = self.driver_type.create("driver", self)
        self.monitor = self.monitor_type.create("monitor", self)

    def connect_phase(self) -> None:
        if self.is_active:
            self.driver.seq_item_port.connect(self.sequencer.seq_item_export)


class Scoreboard(uvm_scoreboard, Configured):
    """Holds each response against the model's prediction for the oldest open request.

    It fails on a response that nothing asked for, on a request left unanswered, and if it has
    compared nothing at all.
    """

    def build_phase(self) -> None:
        self.requests = Sink("requests", self, self._request)
        self.responses = Sink("responses", self, self._response)
        self.open: deque[tuple[Any, Any]] = deque()
        self.compared = 0

    def predict(self, request: Any) -> Any:
        raise NotImplementedError

    def answers(self, request: Any, response: Any) -> bool:
        """Whether `response` can be to `request`. Override it if responses come out of order."""
        return True

    def compare(self, request: Any, expected: Any, response: Any) -> None:
        self.require_equal("mismatch", request, expected, response)

    def require_equal(self, cause: str, request: Any, expected: Any, actual: Any) -> None:
        """Fail, naming the transaction and both values, unless they are equal."""
        if not np.array_equal(expected, actual):
            difference = _difference(np.asarray(expected), np.asarray(actual))
            raise BenchError(cause, f"transaction {self.compared}: {difference}; for {request}")

    def _request(self, request: Any) -> None:
        self.open.append((request, self.predict(request)))

    def _response(self, response: Any) -> None:
        for index, (request, expected) in enumerate(self.open):
            if self.answers(request, response):
                del self.open[index]
                self.compare(request, expected, response)
                self.compared += 1
                return
        raise BenchError("response without a request", f"{self.get_name()} got {response}")

    def check_phase(self) -> None:
        if self.open:
            detail = f"{len(self.open)} in {self.get_name()}, the first being {self.open[0][0]}"
            raise BenchError("requests left unanswered", detail)
        require(self.compared, "scoreboard saw nothing", self.get_full_name())


class Coverage(uvm_subscriber, Configured):
    """Counts bins. It listens to monitors only, so it sees what happened, not what was meant."""

    def points(self) -> Iterable[Point]:
        raise NotImplementedError

    def build_phase(self) -> None:
        self._points = {point.name: point for point in self.points()}
        self.hits: Hits = {name: Counter() for name in self._points}

    def bins(self, point: str) -> frozenset[str]:
        return self._points[point].legal

    def hit(self, point: str, *values: object, count: int = 1) -> None:
        name = bin_name(*values)
        if name not in self.bins(point):
            raise BenchError("illegal cover bin", f"{point} has no bin {name!r}")
        self.hits[point][name] += count


def _difference(expected: np.ndarray, actual: np.ndarray) -> str:
    if expected.shape != actual.shape or expected.size <= 2 * _DIFFERENCES_SHOWN:
        return f"model {expected.tolist()}, design {actual.tolist()}"
    wrong = np.argwhere(expected != actual)
    places = [tuple(place.tolist()) for place in wrong[:_DIFFERENCES_SHOWN]]
    shown = "; ".join(f"at {at} model {expected[at]}, design {actual[at]}" for at in places)
    return f"{len(wrong)} of {expected.size} values differ; {shown}"

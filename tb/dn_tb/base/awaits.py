"""Find what a test made and never waited for: a trigger, a coroutine or a task.

Python only warns of a coroutine, and only once it is dropped. cocotb says nothing of a trigger, and
at the end of a test it cancels every task, along with any check that the task had yet to make.
"""

import dis
import gc
import inspect
import re
import sys
import warnings
from collections.abc import Callable, Coroutine, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from types import CodeType, CoroutineType, FrameType
from typing import Any
from unittest.mock import patch

import cocotb
from cocotb import triggers
from cocotb.task import Task, current_task

from dn_tb.base.failure import require

_LIBRARIES = {"cocotb", "cocotb_bus", "cocotbext", "pyuvm"}
_NEVER_AWAITED = "coroutine .* was never awaited"
_TRIGGERS = (
    *(triggers.Timer, triggers.RisingEdge, triggers.FallingEdge, triggers.ValueChange),
    *(triggers.ReadOnly, triggers.ReadWrite, triggers.NextTimeStep, triggers.NullTrigger),
    *(triggers.ClockCycles, triggers.First, triggers.Combine),
)


def background(coroutine: Coroutine[Any, Any, None]) -> Task[None]:
    """Start a task that may still be running when the test ends, such as an endless monitor."""
    task = cocotb.start_soon(coroutine)
    task.locals.background = True
    return task


@contextmanager
def all_awaited() -> Iterator[None]:
    """Fail unless the code inside waits for all that it makes or starts."""
    ledger = _Ledger()
    with ledger.recording(), _dropped_coroutines() as dropped:
        try:
            yield
        finally:
            stored = _close_stored_coroutines()
    forgotten = list(dict.fromkeys([*dropped, *stored, *ledger.forgotten_triggers()]))
    require(not forgotten, "await is missing", "; ".join(forgotten))
    running = "; ".join(dict.fromkeys(ledger.running_tasks()))
    require(not running, "task never joined", f"{running}; await it, cancel it or use background()")


class _Ledger:
    """The triggers and tasks that are made outside the libraries, each with its file and line."""

    def __init__(self) -> None:
        self._dropped: list[str] = []
        self._kept: dict[object, tuple[Task[Any], str]] = {}
        self._tasks: dict[Task[Any], str] = {}

    @contextmanager
    def recording(self) -> Iterator[None]:
        hooks: list[tuple[type, str, Callable[..., None]]] = [
            *((each, "__init__", self._made) for each in _TRIGGERS),
            (triggers.Event, "wait", self._made),
            (triggers.Lock, "acquire", self._made),
            (triggers.Trigger, "__await__", self._awaited),
            (triggers.Waitable, "__await__", self._awaited),
            (Task, "__init__", self._started),
        ]
        with ExitStack() as stack:
            for owner, name, hook in hooks:
                stack.enter_context(patch.object(owner, name, _hooked(getattr(owner, name), hook)))
            yield

    def forgotten_triggers(self) -> list[str]:
        """A task that was cut short, or that still runs, might yet have awaited what it keeps."""
        kept = [at for task, at in self._kept.values() if task.done() and not task.cancelled()]
        return [f"{place}: a trigger was never awaited" for place in (*self._dropped, *kept)]

    def running_tasks(self) -> Iterator[str]:
        for task, place in self._tasks.items():
            if not task.done() and not hasattr(task.locals, "background"):
                yield f"{place}: its task was still running at the end"

    def _made(self, caller: FrameType, result: object, owner: object, *_: object) -> None:
        # Every task shares one trigger for an edge, so another's await proves nothing. What the
        # caller does next with the value tells whether it was thrown away.
        trigger = result or owner
        while caller.f_back and _passes_on(caller, trigger):
            caller = caller.f_back
        if place := _place(caller):
            if _operation_after(caller.f_code, caller.f_lasti) == "POP_TOP":
                self._dropped.append(place)
            else:
                self._kept[trigger] = (current_task(), place)

    def _awaited(self, _caller: FrameType, _result: object, trigger: object) -> None:
        self._kept.pop(trigger, None)

    def _started(self, caller: FrameType, _: None, task: Task[Any], awaited: object) -> None:
        self._kept.pop(awaited, None)
        while caller.f_back and caller.f_globals is cocotb.start_soon.__globals__:
            caller = caller.f_back
        if place := _place(caller):
            self._tasks[task] = place


def _hooked(method: Callable[..., Any], hook: Callable[..., None]) -> Callable[..., Any]:
    def hooked(*args: object, **kwargs: object) -> Any:
        result = method(*args, **kwargs)
        hook(sys._getframe(1), result, *args)
        return result

    return hooked


def _passes_on(frame: FrameType, trigger: object) -> bool:
    """Whether it returns the trigger, or is the constructor of a trigger's subclass."""
    if frame.f_code.co_name == "__init__" and frame.f_locals.get("self") is trigger:
        return True
    return _operation_after(frame.f_code, frame.f_lasti) == "RETURN_VALUE"


@cache
def _operation_after(code: CodeType, offset: int) -> str:
    return next((each.opname for each in dis.get_instructions(code) if each.offset > offset), "")


def _place(frame: FrameType) -> str | None:
    """None inside a library."""
    if frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        return None
    return f"{frame.f_code.co_filename}, line {frame.f_lineno}"


def _close_stored_coroutines() -> list[str]:
    """Name those that never began and that no task will run. Closed, they spare the next test."""
    found = [each for each in gc.get_objects() if type(each) in (CoroutineType, Task)]
    scheduled = {each._coro for each in found if isinstance(each, Task)}
    stored = [
        each
        for each in found
        if isinstance(each, CoroutineType)
        and each not in scheduled
        and inspect.getcoroutinestate(each) == inspect.CORO_CREATED
    ]
    for each in stored:
        each.close()
    return [f"coroutine '{each.__qualname__}' was kept and never awaited" for each in stored]


@contextmanager
def _dropped_coroutines() -> Iterator[list[str]]:
    dropped: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _NEVER_AWAITED, RuntimeWarning)
        yield dropped
    for warning in caught:
        if re.match(_NEVER_AWAITED, str(warning.message)):
            dropped.append(f"{warning.filename}, line {warning.lineno}: {warning.message}")
        else:
            warnings.showwarning(
                warning.message, warning.category, warning.filename, warning.lineno
            )

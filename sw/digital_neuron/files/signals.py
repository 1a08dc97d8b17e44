"""Let a signal that would end the process at once first clear up, as Ctrl-C does."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_ENDINGS = (
    *(signal.SIGHUP, signal.SIGQUIT, signal.SIGTERM),
    # Batch systems send these when a job's time is up.
    *(signal.SIGALRM, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU),
)


class Signalled(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        self.number = number


@contextmanager
def unwinding() -> Iterator[None]:
    """Raise Signalled in the block. If that leaves the block, the signal then takes its course.

    A signal that the program handles or ignores, as under nohup, is left alone.
    """
    is_main = threading.current_thread() is threading.main_thread()
    ours = [number for number in _ENDINGS if is_main and signal.getsignal(number) == signal.SIG_DFL]
    received: list[int] = []

    def handle(number: int, _: FrameType | None) -> None:
        received.append(number)
        if len(received) == 1:  # A closing terminal sends two, and the clearing up must finish.
            raise Signalled(number)

    try:
        try:
            for number in ours:
                signal.signal(number, handle)
            yield
        finally:
            for number in ours:
                signal.signal(number, signal.SIG_DFL)
    except BaseException:
        if received:
            signal.raise_signal(received[0])
        raise

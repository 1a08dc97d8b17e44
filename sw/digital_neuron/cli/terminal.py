"""Results on standard output; notices, and a progress bar if it is a terminal, on the other."""

import logging
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from digital_neuron.messages.errors import UserError
from digital_neuron.messages.printable import printable

_PREFIXES = {logging.WARNING: "notice: ", logging.ERROR: "error: "}
_BAR = "{desc} {percentage:3.0f}%|{bar}| {n}/{total} [{elapsed}<{remaining}]"


class ProgressBar:
    """One bar at a time, for the stage that last reported. It leaves nothing on the screen."""

    def __init__(self) -> None:
        self._bar: tqdm | None = None
        self._is_shown = sys.stderr is not None and sys.stderr.isatty()
        self._lock = threading.RLock()

    def __call__(self, stage: str, done: int, total: int) -> None:
        if not self._is_shown:
            return
        with self._lock:
            if self._bar is None or self._bar.desc != stage:
                self.close()
                if done == total:
                    return
                self._bar = tqdm(desc=stage, total=total, leave=False, bar_format=_BAR, miniters=1)
                threading.Thread(target=self._tick, args=[self._bar], daemon=True).start()
            self._bar.update(done - self._bar.n)
            if done == total:
                self.close()

    def close(self) -> None:
        """Wipe the bar, if there is one."""
        with self._lock:
            if self._bar is not None:
                self._bar.close()
                self._bar = None

    def _tick(self, bar: tqdm) -> None:
        """Keep the time moving: a build, or one sample of a large network, takes minutes."""
        while True:
            time.sleep(1)
            with self._lock:
                if bar.disable:  # closed
                    return
                bar.refresh()


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if sys.stderr is not None:
            text = _PREFIXES.get(record.levelno, "") + printable(record.getMessage())
            tqdm.write(text, file=sys.stderr)


@contextmanager
def messages_on_stderr() -> Iterator[ProgressBar]:
    """Print the package's log, above the progress bar that this yields."""
    log, handler, bar = logging.getLogger("digital_neuron"), _Notices(), ProgressBar()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield bar
    finally:
        bar.close()
        log.removeHandler(handler)
        log.setLevel(level)


def show(text: str) -> None:
    """Print a result now, so that a closed pipe or a full disk is ours to report."""
    try:
        print(text, flush=True)
    except OSError as error:
        # Python flushes again as it exits, and would complain of the same thing.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            raise
        raise UserError(f"standard output: cannot be written: {error.strerror}") from error

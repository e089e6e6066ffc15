"""Ctrl-C and SIGTERM as one orderly stop, for the command line. The Python API installs no handler."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

# A repeat within this time would only cut short the saving: `timeout` and `make` send the signal twice.
GRACE_SECONDS = 3.0

_signal_times: list[float] = []


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """Raise KeyboardInterrupt on SIGINT and on SIGTERM."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = {number: signal.signal(number, _interrupt) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        _signal_times.clear()
        for number, handler in previous.items():
            signal.signal(number, handler)


def raise_if_stopped() -> None:
    """Python drops an exception raised inside a finaliser or a callback from C, so the driver asks again."""
    if _signal_times:
        raise KeyboardInterrupt


def _interrupt(number: int, frame: object) -> None:
    now = time.monotonic()
    if not _signal_times or now - _signal_times[-1] > GRACE_SECONDS:
        _signal_times.append(now)
        raise KeyboardInterrupt

"""Keeps Ctrl-C, or a notebook's cancel button, from leaving a change half made."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def deferred_interrupts() -> Iterator[list[FrameType | None]]:
    """Yields the interrupts that arrive within the block, and delivers one after it."""
    arrived: list[FrameType | None] = []
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield arrived
        return
    signal.signal(signal.SIGINT, lambda _, frame: arrived.append(frame))
    try:
        yield arrived
    finally:
        signal.signal(signal.SIGINT, handler)
    if arrived:
        handler(signal.SIGINT, arrived[0])
        raise KeyboardInterrupt  # the block undid its work, so the caller must not carry on

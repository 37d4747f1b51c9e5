"""Sketches files in this process, with one sketch a thread. Arrow and the kernels free the GIL."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import pyarrow as pa

from spark_coreset.engines.plan import Plan
from spark_coreset.errors import CoresetError
from spark_coreset.sketches.builder import Built, SketchBuilder
from spark_coreset.sketches.spec import SketchSpec

#: Less input than this is not worth another thread's sketch.
_BYTES_A_THREAD = 2**22
#: By default, all the threads' sketches together stay within this.
_SKETCH_BUDGET = 2**31


def sketch_locally(
    plan: Plan,
    spec: SketchSpec,
    *,
    threads: int | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Built:
    size = plan.size
    if threads is None:
        affordable = _SKETCH_BUDGET // spec.estimated_bytes()
        threads = min(usable_cores(), size // _BYTES_A_THREAD, affordable)
    queue = _Queue(plan, lambda done: progress(done / max(size, 1)))

    def work() -> SketchBuilder:
        builder = SketchBuilder(spec, plan.choice.roles)
        try:
            while not builder.tally.error and (batch := queue.next_batch()) is not None:
                builder.add(batch)
        except BaseException:
            queue.abandon()
            raise
        if builder.tally.error:
            queue.abandon()
        return builder

    with ThreadPoolExecutor(max(threads, 1)) as pool:
        helpers = [pool.submit(work) for _ in range(threads - 1)]
        total = work()
        while helpers:
            total.absorb(helpers.pop().result())
    queue.raise_first_error()
    return total.finish()


@dataclass
class _OpenPart:
    number: int
    size: int
    batches: Iterator[pa.RecordBatch]
    lock: threading.Lock = field(default_factory=threading.Lock)


class _Queue:
    """Each thread opens a part for itself. When none is left, threads share those still open."""

    def __init__(self, plan: Plan, report: Callable[[int], None]) -> None:
        self._parts, self._report = plan.parts(), report
        self._open: dict[int, _OpenPart] = {}
        self._errors: dict[int, CoresetError] = {}
        self._lock, self._mine = threading.Lock(), threading.local()
        self._opened = self._done = 0
        self._is_abandoned = False

    def next_batch(self) -> pa.RecordBatch | None:
        while part := self._current():
            try:
                with part.lock:
                    return next(part.batches)
            except StopIteration:
                self._close(part)
            except CoresetError as error:
                self._errors[part.number] = error
                self._close(part)
        return None

    def abandon(self) -> None:
        self._is_abandoned = True

    def raise_first_error(self) -> None:
        """First in the input, not in time, so that the message is the same on every run."""
        if self._errors:
            raise self._errors[min(self._errors)]

    def _current(self) -> _OpenPart | None:
        with self._lock:
            first_failed = min(list(self._errors), default=self._opened + 1)
            useful = [number for number in self._open if number < first_failed]
            if self._is_abandoned:
                return None
            if getattr(self._mine, "number", None) not in useful:
                opened = None if self._errors else self._open_next()
                self._mine.number = next(iter(useful), None) if opened is None else opened
            return self._open.get(self._mine.number)

    def _open_next(self) -> int | None:
        number = self._opened
        try:
            reader, part = next(self._parts)
        except StopIteration:
            return None
        except CoresetError as error:
            self._errors[number] = error
            return None
        self._open[number] = _OpenPart(number, part.size, reader.read(part))
        self._opened += 1
        return number

    def _close(self, part: _OpenPart) -> None:
        with self._lock:
            if self._open.pop(part.number, None):
                self._done += part.size
                self._report(self._done)


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1

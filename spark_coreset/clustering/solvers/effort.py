"""How long a solve may go on, and what it says meanwhile."""

from __future__ import annotations

import logging
import time
from dataclasses import dataclass

#: A search ends after this many fruitless swaps a centre, or sooner if they are dear.
PATIENCE = 6
#: Seconds before a solve's first report, and between reports.
_QUIET_SECONDS = 5.0
#: The range of `Stopping.tolerance`.
_FINEST, _COARSEST = 1e-10, 1e-6


@dataclass
class Stopping:
    """A caller's own limits on descent, as MLlib's maxIter and tol.

    Attributes:
        steps: No descent takes more. With starting centres too, there is one descent and no search.
        shift: The last descent ends once no centre moves farther than this, in embedded units.
        taken: Set by the solver to the steps of the last descent.
    """

    steps: int | None = None
    shift: float | None = None
    taken: int = 0

    def allows_search(self, *, has_start: bool) -> bool:
        return self.steps is None or (not has_start and self.steps > 0)

    def capped(self, steps: int) -> int:
        return steps if self.steps is None else min(steps, self.steps)

    def tolerance(self, points: int) -> float:
        """The share of the cost that a step of the last descent must gain.

        It is finest where the caller's limits are to decide, and on a few points, whose steps cost
        nothing and whose exact answer a user may know.
        """
        if self.steps is not None or self.shift is not None:
            return _FINEST
        return min(max(1e-12 * points**2, _FINEST), _COARSEST)


class SolveLog:
    """Logs what a long solve is doing. The clock decides only what is said."""

    def __init__(self, points: int, k: int) -> None:
        self._task = f"Finding {k:,} centres for {points:,} points"
        self._started = self._said = time.monotonic()

    def report(self, stage: str, cost: float) -> None:
        now = time.monotonic()
        if now - self._said >= _QUIET_SECONDS:
            self._said = now
            logging.getLogger(__name__).info(
                "%s: %s, at a cost of %.6g after %.0f s",
                self._task,
                stage,
                cost,
                now - self._started,
            )

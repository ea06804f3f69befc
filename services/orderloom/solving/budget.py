"""How much a step of a solve may spend: seconds, or counted work when the run must be repeatable."""

import contextlib
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass


class Clock:
    """Wall-clock seconds since the start of a solve, less the time spent compiling."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._paused_at: float | None = None

    @property
    def seconds(self) -> float:
        return (self._paused_at or time.monotonic()) - self._start

    def pause(self) -> None:
        self._paused_at = time.monotonic()

    def resume(self) -> None:
        self._start = time.monotonic() - self.seconds
        self._paused_at = None


@dataclass
class Budget:
    """An allowance, in seconds or in units of work that take very roughly a second each.

    Solvers use `left`, `portion`, `at_most` and `spend` without caring which. They never read a clock
    themselves, which is what makes a run with a work limit repeat exactly.
    """

    clock: Clock
    deadline: float
    work_left: float = math.inf
    parent: "Budget | None" = None

    @property
    def is_counted(self) -> bool:
        return self.work_left < math.inf

    @property
    def seconds_left(self) -> float:
        """The time until the deadline, which also holds for a counted budget."""
        return max(0.0, self.deadline - self.clock.seconds)

    @property
    def left(self) -> float:
        if not self.is_counted or not self.seconds_left:
            return self.seconds_left
        return max(0.0, min(self.work_left, self.parent.left if self.parent else math.inf))

    @property
    def is_spent(self) -> bool:
        return self.left <= 0

    def spend(self, work: float) -> None:
        """Count work that was done, estimated from iterations and sizes."""
        self.work_left -= work
        if self.parent:
            self.parent.spend(work)

    def at_most(self, amount: float) -> "Budget":
        """A part of this budget, starting now."""
        amount = min(amount, self.left)
        if self.is_counted:
            return Budget(self.clock, self.deadline, amount, self)
        return Budget(self.clock, self.clock.seconds + amount)

    def portion(self, share: float) -> "Budget":
        """A share of what is left."""
        return self.at_most(share * self.left)

    @contextlib.contextmanager
    def side_by_side(self, num_tasks: int) -> Iterator[list["Budget"]]:
        """A copy for each of some tasks that run at once. The longest is counted when all have ended.

        No task then sees what the others spend, which would depend on their pace.
        """
        work_left = self.left if self.is_counted else math.inf
        copies = [Budget(self.clock, self.deadline, work_left) for _ in range(num_tasks)]
        yield copies
        if self.is_counted:
            self.spend(work_left - min(copy.work_left for copy in copies))

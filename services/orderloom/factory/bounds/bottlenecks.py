"""The pooled open time of groups of units, and the work on them that no choice of ways avoids."""

import functools
from collections import Counter

import numpy as np

from orderloom.factory.engine.arrays import FactoryArrays

MOST_GROUPS = 50


class Bottlenecks:
    def __init__(self, arrays: FactoryArrays) -> None:
        self._arrays = arrays
        named, ways = arrays.resources.named, [way for way, _ in arrays.builder.modes]
        common = Counter(need for way in ways for need in way.needs)
        groups = {frozenset(named[need]): need for need, _ in reversed(common.most_common(MOST_GROUPS))}
        groups.setdefault(frozenset(arrays.resources.units), "all resources")
        self.names, self._members = list(groups.values()), list(groups)
        self._num_held = functools.cache(self._num_held)  # type: ignore[method-assign]

    def open_seconds(self, times: np.ndarray) -> np.ndarray:
        """By group and time."""
        open_time = self._arrays.resources.open_time
        until = functools.cache(lambda each: np.array([each.seconds_until(time) for time in times.tolist()]))
        totals = [
            sum((until(open_time[unit]) for unit in members), np.zeros(len(times)))
            for members in self._members
        ]
        return np.array(totals)

    def work(self, step: int, quantity: float, with_setup: bool) -> np.ndarray:
        """By group."""
        least = np.full(len(self.names), np.inf)
        for way, crew in map(self._arrays.builder.modes.__getitem__, self._arrays.step_modes[step]):
            per_unit = way.seconds_per_unit + (
                way.seconds_per_batch / way.batch_size if way.batch_size else 0
            )
            seconds = (with_setup * way.setup_seconds + quantity * per_unit) / crew.speed
            least = np.minimum(least, seconds * self._num_held(tuple(way.needs)))
        return np.where(np.isfinite(least), least, 0)

    def _num_held(self, needs: tuple[str, ...]) -> np.ndarray:
        named = self._arrays.resources.named
        return np.array([sum(members.issuperset(named[need]) for need in needs) for members in self._members])

"""Rate limits, as a token bucket for each caller and kind of request."""

import time
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Literal

Cost = Literal["read", "write", "heavy"]
PER_MINUTE: Mapping[Cost, int] = {"read": 1_200, "write": 300, "heavy": 60}
MAX_BUCKETS = 50_000


class RateLimiter:
    """A minute's allowance may be spent at once. Call it from the event loop only."""

    def __init__(
        self,
        per_minute: Mapping[Cost, int] = PER_MINUTE,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.per_minute = per_minute
        self._clock = clock
        self._buckets: OrderedDict[tuple[str, Cost], tuple[float, float]] = OrderedDict()

    def take(self, caller: str, cost: Cost) -> float:
        """Zero if the request may go ahead, else the seconds until it could."""
        size, now = self.per_minute[cost], self._clock()
        left, then = self._buckets.pop((caller, cost), (size, now))
        left = min(size, left + (now - then) * size / 60)
        self._buckets[caller, cost] = (left - 1 if left >= 1 else left), now
        if len(self._buckets) > MAX_BUCKETS:
            self._buckets.popitem(last=False)
        return max(0.0, (1 - left) * 60 / size)

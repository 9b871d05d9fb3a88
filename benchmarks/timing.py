"""The time of one call."""

import time
import timeit
from collections.abc import Callable


def best_microseconds(call: Callable[[], object]) -> float:
    """CPU time: the best of five batches of at least 0.2 s."""
    timer = timeit.Timer(call, timer=time.process_time)
    count, _ = timer.autorange()
    return 1e6 * min(timer.repeat(5, count)) / count

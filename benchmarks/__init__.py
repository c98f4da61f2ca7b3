"""Speed and memory, as ratios within one run. Leave the machine idle while they run."""

import time
from statistics import median


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def race(*calls, rounds=3):
    """Median times, taken in turns so that a drift in the machine's speed hits all alike."""
    times = [[seconds(call) for call in calls] for _ in range(rounds)]
    return [median(column) for column in zip(*times, strict=True)]

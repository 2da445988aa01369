"""Timing, memory and reporting, shared by the benchmarks."""

import gc
import os
import statistics
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

DATA = Path(os.environ.get("OPFRAME_DATA") or Path(__file__).resolve().parents[2] / "shared/data")
# Idle BLAS threads spin for a while, and would slow whatever is timed next.
_SETTLE_SECONDS = 0.2


@dataclass(frozen=True)
class Run:
    """The best time of some work, the most memory that it allocated, and its result."""

    seconds: float
    peak: int
    result: Any

    def __str__(self) -> str:
        time = f"{self.seconds:.3g} s" if self.seconds >= 1 else f"{1e3 * self.seconds:.3g} ms"
        return f"{time}, {self.peak / 1e6:.1f} MB"


def peak(work: Callable[[], Any]) -> int:
    """The most bytes that it holds at once."""
    gc.collect()
    tracemalloc.start()
    work()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def measure(work: Callable[[], Any], repeats: int = 5) -> Run:
    """Run once under tracemalloc, which also warms caches, and then ``repeats`` times for speed."""
    most, times, result = peak(work), [], None
    time.sleep(_SETTLE_SECONDS)
    for _ in range(repeats):
        del result
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return Run(min(times), most, result)


def in_turns(
    ours: Callable[[], Any], theirs: Callable[[], Any], rounds: int, repeats: int
) -> tuple[Run, Run, float]:
    """Both best runs, and the median ratio of our time to theirs.

    The two take turns, since a machine's speed can drift by more than a margin.
    """
    pairs = [(measure(ours, repeats), measure(theirs, repeats)) for _ in range(rounds)]
    first, second = (min(runs, key=lambda each: each.seconds) for runs in zip(*pairs, strict=True))
    return first, second, statistics.median(a.seconds / b.seconds for a, b in pairs)


class Scoreboard:
    """Prints each figure beside its target, and remembers the misses."""

    def __init__(self) -> None:
        self.missed = 0

    def at_least(self, what: str, value: float, target: float) -> None:
        self._row(what, value, f">= {target:g}", value >= target)

    def at_most(self, what: str, value: float, target: float) -> None:
        self._row(what, value, f"<= {target:g}", value <= target)

    def _row(self, what: str, value: float, target: str, met: bool) -> None:
        self.missed += not met
        print(
            f"  {what:52}{value:10.3g}  target {target:9} {'met' if met else 'MISSED'}", flush=True
        )


def run(*benchmarks: Callable[[Scoreboard], None]) -> None:
    """Run some benchmarks, and exit with 1 if any of them missed a target."""
    board = Scoreboard()
    for benchmark in benchmarks:
        print((benchmark.__doc__ or benchmark.__name__).splitlines()[0], flush=True)
        benchmark(board)
    raise SystemExit(board.missed > 0)

"""Progress reports: the caller's callback, and a bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Callback = Callable[[str, float], object]
Report = Callable[[float], None]

_QUIET_SECONDS = 2.0


def silent(fraction: float) -> None:
    """A report that goes nowhere."""


def part_of(report: Report, index: int, count: int) -> Report:
    """The report of one among ``count`` equal parts of the work."""
    return lambda fraction: report((index + fraction) / count)


@contextmanager
def reporting(stage: str, progress: bool | None, callback: Callback | None) -> Iterator[Report]:
    """A function to which one stage of the work reports the fraction that it has done."""
    from tqdm import tqdm

    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    with tqdm(
        total=1.0,
        desc=f"estimating the {stage}",
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
        disable=None if progress is None else not progress,
        delay=0 if progress else _QUIET_SECONDS,
        leave=False,
    ) as bar:
        done = 0.0

        def report(fraction: float) -> None:
            nonlocal done
            step = max(min(fraction, 1.0) - done, 0.0)
            done = max(min(fraction, 1.0), done)
            bar.update(min(step, 1.0 - bar.n))
            if callback is not None:
                callback(stage, done)

        yield report
        if done < 1:
            report(1.0)

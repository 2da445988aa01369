"""The error of a pair of bases, and alternating least squares on it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from opframe._fit.block_sweeps import BlockSweeps
from opframe._fit.compressed import LEFT, RIGHT, SIDES, CompressedSamples, sample_energies
from opframe._fit.quasi_newton import ascend
from opframe._fit.side import Pick, Side
from opframe._parallel import thread_map
from opframe._registry import Resolved
from opframe._types import Array

Result = TypeVar("Result")

# Below these errors, Gram matrices and differences of norms have too few digits left.
_FAST_FLOOR = 1e-5
_FAST_SAMPLE_FLOOR = 3e-7
_ROUNDING = 1e-15
_CAUTION = 30
_NEGLIGIBLE = 3e-4
# ALS leaps once a sweep gains this share of the one before, if a side has this many coordinates.
_SLOW, _LEAP_SIZE = 0.5, 100
# It leaps again only if the last leap was worth this many sweeps.
_LEAP_SWEEPS = 10
# A leap ends at this many times a negligible gain, since sweeps follow it.
_LEAP_SLACK = 10


class NeedsAccuracy(Exception):
    """The error fell below what the fast coordinates resolve."""


@dataclass(frozen=True, eq=False)
class State:
    """Bases for both sides, and how good they are.

    Attributes:
        residuals: Each sample's squared distance.
        error: The relative error.
        cost: What ALS minimises: the error, with the constraints' penalties under its root.
    """

    picks: tuple[Sequence[Pick], Sequence[Pick]]
    residuals: Array
    error: float
    cost: float


class Problem:
    """A family with a constraint on each side and a weight on each sample."""

    def __init__(
        self, family: CompressedSamples, constraints: Sequence[Resolved], weights: Array
    ) -> None:
        self.family, self.weights = family, weights
        self.energy = float(weights @ family.energies)
        self._gross_energy = float(weights @ family.gross_energies)
        if not family.accurate and self.energy < _FAST_FLOOR * self._gross_energy:
            raise NeedsAccuracy
        if self.energy <= _ROUNDING**2 * self._gross_energy:
            raise ValueError(
                "operators are all zero (or too small to square): there is nothing to fit"
            )
        self._last_start: State | None = None
        self.sides = list(thread_map(lambda s: Side(family, s, constraints[s], weights), SIDES))

    def prepare(self, ranks: Sequence[int | None] = (None, None), for_als: bool = False) -> None:
        """Decompose both sides at once."""
        list(thread_map(lambda side: side.prepare(ranks[side.index], for_als), self.sides))

    def both(self, work: Callable[[Side], Result]) -> list[Result]:
        """Work on each side: at once if that calls no plugin, and they have many groups."""
        at_once = all(side.is_free and len(side.groups) > 1 for side in self.sides)
        return list(thread_map(work, self.sides) if at_once else map(work, self.sides))

    def hosvd(self, ranks: Sequence[int]) -> State:
        left, right = self.both(lambda side: side.start(ranks[side.index]))
        last = self._last_start
        if last is None or last.picks[LEFT] is not left or last.picks[RIGHT] is not right:
            last = self._last_start = self._measure(left, right)
        return last

    def alternate(
        self, state: State, max_sweeps: int, sweep_tol: float
    ) -> tuple[State, list[float], bool]:
        """Sweep from ``state``. Returns the last state, every error, and whether they settled."""
        free = not self.family.accurate and all(side.is_free for side in self.sides)
        plain = all(len(side.groups) == 1 for side in self.sides)
        if free and not plain:
            return self._alternate_blocks(state, max_sweeps, sweep_tol)
        history, gains = [state.error], [np.inf, np.inf]
        may_leap = free and min(len(picks[0].vectors) for picks in state.picks) >= _LEAP_SIZE
        for _ in range(max_sweeps):
            self.check_resolved(state.error)
            if may_leap and gains[-1] > _SLOW * gains[max(len(gains) - 3, 0)]:
                leapt = self._leap(state, sweep_tol)
                may_leap = state.error - leapt.error > _LEAP_SWEEPS * sum(gains[-2:])
                if leapt.error < state.error:
                    state, gains = leapt, [np.inf, np.inf]
            for side in self.sides:
                picks = list(state.picks)
                picks[side.index] = side.improve(picks[side.index], picks[1 - side.index])
                following = self._measure(*picks)
                # A constraint may answer only approximately, and so do worse than before.
                gains.append(max(state.cost - following.cost, 0))
                state = following if gains[-1] else state
                if self._still_to_gain(*gains[-3:]) <= sweep_tol * state.cost + _ROUNDING:
                    return state, [*history, state.error], True
            history.append(state.error)
        return state, history, False

    def _leap(self, state: State, sweep_tol: float) -> State:
        """Go where many sweeps would, by quasi-Newton steps."""
        bases = [picks[0].vectors for picks in state.picks]
        enough = _LEAP_SLACK * self._negligible(state, sweep_tol)
        bases = ascend(self.family, self.weights, bases, enough)
        return self._adopt(state, [[basis] for basis in bases])

    def _alternate_blocks(
        self, state: State, max_sweeps: int, sweep_tol: float
    ) -> tuple[State, list[float], bool]:
        """`alternate`, for free bases on many groups, with the samples measured only at the end."""
        bases = [[pick.vectors for pick in picks] for picks in state.picks]
        negligible = self._negligible(state, sweep_tol) / max(map(len, bases))
        sweeps = BlockSweeps(self.family, self.weights, bases, negligible)
        history, gains, settled = [state.error], [np.inf, np.inf], False
        while not settled and len(history) <= max_sweeps:
            self.check_resolved(error := history[-1])
            for side in SIDES:
                gained, best = (gain / self.energy for gain in sweeps.improve(side))
                gains.append(error - max(error**2 - best, 0) ** 0.5)
                error = max(error**2 - gained, 0) ** 0.5
            history.append(error)
            # A gain below the rounding of the energy would not show in the measured error.
            settled = gained <= _ROUNDING or self._still_to_gain(*gains[-3:]) <= sweep_tol * error
        bases = list(thread_map(sweeps.bases, SIDES))
        state = min(state, self._adopt(state, bases), key=lambda each: each.error)
        return state, [*(max(error, state.error) for error in history[:-1]), state.error], settled

    def _negligible(self, state: State, sweep_tol: float) -> float:
        """A gain of energy that is nothing beside the one at which ALS stops."""
        return _NEGLIGIBLE * sweep_tol * state.error**2 * self.energy

    def _adopt(self, state: State, bases: Sequence[Sequence[Array]]) -> State:
        picks = thread_map(lambda s: self.sides[s].adopt(state.picks[s], bases[s]), SIDES)
        return self._measure(*picks)

    def side_error(self, side: int, picks: Sequence[Pick]) -> float:
        """The relative error that one side's bases cause by themselves."""
        captured = [pick.captured.product for pick in picks]
        kept = np.zeros(self.family.count)
        missed = [pick.missed for pick in picks if pick.missed is not None]
        for term in self.family.terms:
            whole = self.family.triangles[1 - side][term]
            kept[term.samples] += sample_energies(whole @ term.part(side, missed or captured))
        lost = kept if missed else (self.family.energies - kept).clip(0)
        return float(np.sqrt(self.weights @ lost / self.energy))

    def check_resolved(self, error: float, residuals: Array | None = None) -> None:
        """Raise `NeedsAccuracy` unless errors this small can be trusted."""
        if self.family.accurate:
            return
        if error**2 * self.energy < _FAST_FLOOR**2 * self._gross_energy:
            raise NeedsAccuracy
        sample_floors = _FAST_SAMPLE_FLOOR**2 * self.family.gross_energies
        if residuals is not None and (residuals < sample_floors).any():
            raise NeedsAccuracy

    def _still_to_gain(self, own_before: float, other: float, own: float) -> float:
        """A cautious guess at what further steps would gain, from the last three half-sweeps."""
        if not all(side.says_invariant for side in self.sides):
            return own + other  # An iterative constraint may creep on for ever.
        if own >= own_before:
            return np.inf if own > _ROUNDING else 0.0
        # The gains fall geometrically, and a Lanczos step may leave a hundredth of its own undone.
        return own * (1 + _CAUTION * own / (own_before - own)) + other / 100

    def _measure(self, left: Sequence[Pick], right: Sequence[Pick]) -> State:
        family = self.family
        if family.accurate:
            kept = [pick.captured.product for pick in left]
            # What the left basis misses, plus what the right one misses of the rest.
            missed = [[p.missed for p in picks if p.missed is not None] for picks in (left, right)]
            residuals = family.dropped.copy()
            for term in family.terms:
                first = family.triangles[RIGHT][term] @ term.part(LEFT, missed[LEFT])
                second = term.part(LEFT, kept).mT @ term.part(RIGHT, missed[RIGHT])
                residuals[term.samples] += sample_energies(first) + sample_energies(second)
        else:
            residuals = family.energies.copy()
            captured = [[pick.captured for pick in picks] for picks in (left, right)]
            for term in family.terms:
                residuals[term.samples] -= sample_energies(family.cores(term, *captured))
            residuals = residuals.clip(0)
        lost, penalty = self.weights @ residuals, sum(pick.penalty for pick in (*left, *right))
        error, cost = np.sqrt(np.array([lost, lost + penalty]) / self.energy).tolist()
        return State((left, right), residuals, error, cost)

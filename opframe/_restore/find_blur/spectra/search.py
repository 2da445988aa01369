"""What the local spectra of some cutouts say of their blur."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from opframe._restore.find_blur.belief import RANK, Belief, Quadratic
from opframe._restore.find_blur.contract import BlindProblem
from opframe._restore.find_blur.psf_table import PsfTable
from opframe._restore.find_blur.spectra.features import SOFTNESS
from opframe._restore.find_blur.spectra.kinds import Kinds, likely_kinds
from opframe._restore.find_blur.spectra.measure import Measurement, measure
from opframe._restore.find_blur.spectra.phase import phase_evidence
from opframe._restore.find_blur.spectra.whittle import Coefficients, Whittle
from opframe._types import Array

# A scene may be softer than its kind: the chance of each case, and the mean and the deviation of
# the variance that it adds, in pixels². The caller's own scenes leave much less doubt.
_SOFTER = ((0.92, 0.0, 0.0), (0.06, 0.3, 0.3), (0.02, 1.5, 1.5))
_SOFTER_THAN_OWN = ((0.98, 0.0, 0.0), (0.02, 0.0, 1.0))
# So many unrelated samples are fitted one by one.
_FINALISTS = 8
# The white error to expect of a blur: at least, and where no sample says anything of another.
_LEAST_FLAW, _FLAW_OF_UNRELATED = 0.01, 0.2
# A kind of scene is dropped once its log-evidence is this far behind another's.
_HOPELESS = 12.0
# A large scene shows that it strays from every kind, and the loosest would always win. So between
# kinds the evidence counts as that of so many patches, and no less than this share.
_TELLING_PATCHES, _LEAST_TELLING = 60, 0.15
# A free combination of samples can always imitate some of the scene's own structure, so it must
# add this share to the evidence that there is a blur at all.
_IMITATED = 0.15
# Among unrelated samples it must also have this much more evidence for its phase. As to whether
# any of them is right, clear evidence on the phase counts this many times over.
_CLEAR, _PHASE_WEIGHT = 4.0, 20.0
_MOST_ROUNDS, _SETTLED = 5, 0.05


@dataclass(frozen=True)
class SpectralFinding:
    """The outcome.

    Attributes:
        belief: The posterior of the blur.
        lead: Its log-evidence over that of no blur at all, or of its mirror image.
        flaw: The relative white error of the blur that the spectra show.
        lead_over_wider: Its log-evidence over that of a much wider blur.
    """

    belief: Belief
    lead: float
    flaw: float
    lead_over_wider: float


@dataclass(frozen=True)
class _Expansion:
    """For each case of scene, the posterior by the likelihood's expansion around some weights."""

    weights: Array
    beliefs: list[Belief]


@dataclass(frozen=True)
class _Fit:
    """Some kinds of scene, fitted under one blur as the first, and the belief that follows."""

    kinds: Kinds
    whittle: Whittle
    state: Coefficients
    belief: Belief
    expansions: tuple[_Expansion, ...] = ()


def search_spectra(problem: BlindProblem, table: PsfTable, alike: float) -> SpectralFinding | None:
    """None if the data are too small or too flat to have a spectrum. See `likely_kinds`."""
    measurement = measure(problem.cutouts, table)
    if measurement is None:
        return None
    groups = [[(problem.scenes, 0.0)]] if problem.scenes else []
    groups = groups or likely_kinds(len(table.origin), measurement.traits, alike)
    return _Search(problem, table, measurement).run(groups)


class _Search:
    """Fit the scene under a blur, update the belief by the likelihood around it, and repeat."""

    def __init__(self, problem: BlindProblem, table: PsfTable, measured: Measurement) -> None:
        self._problem, self._table, self._near = problem, table, Belief.near_samples(table)
        self._grid, self._spectra, self._nodes = measured.grid, measured.spectra, measured.nodes
        self._softer = _SOFTER if problem.scenes is None else _SOFTER_THAN_OWN
        self._flaw = max(_LEAST_FLAW, _FLAW_OF_UNRELATED * table.novelty)
        psfs = table.psfs(np.eye(len(table)), self._nodes)
        self._samples = np.array([self._transfer(self._response(p)) for p in psfs])

    def run(self, groups: list[Kinds]) -> SpectralFinding:
        table = self._table
        fits = [self._start(kinds) for kinds in groups]
        fits = self._each_alone(fits) if table.unrelated else self._refined(fits)
        leader = max(fits, key=lambda fit: fit.belief.evidence)
        belief, (unblurred, twice) = Belief.either([f.belief for f in fits]), self._rivals(leader)
        belief = belief[belief.logs > belief.logs.max() - _HOPELESS]
        if table.unrelated:
            belief, lead = self._with_mixtures(belief, leader, unblurred)
        else:
            belief = belief.times(self._phases(np.eye(len(table))[belief.means.argmax(axis=1)]))
            lead = belief.evidence - unblurred
            if lead < 0:
                lead = max(lead, self._least_evidence(leader) - unblurred)
        return SpectralFinding(belief, lead, self._flaw, belief.evidence - twice)

    def _refined(self, fits: list[_Fit]) -> list[_Fit]:
        for done in range(1, _MOST_ROUNDS):
            self._problem.report(done / _MOST_ROUNDS)
            later = [self._near_samples(fit, fit.belief.likeliest) for fit in fits]
            moves = [
                new.belief.mean - old.belief.mean for new, old in zip(later, fits, strict=True)
            ]
            best = max(fit.belief.evidence for fit in later)
            fits = [fit for fit in later if fit.belief.evidence > best - _HOPELESS]
            if self._table.norms(np.array(moves)).max() < _SETTLED:
                break
        return fits

    def _each_alone(self, fits: list[_Fit]) -> list[_Fit]:
        first, count = max(fits, key=lambda fit: fit.belief.evidence), len(self._table)
        finalists, alone = (
            np.argsort(-first.belief.logs.reshape(-1, count).max(axis=0), kind="stable")[
                :_FINALISTS
            ],
            [],
        )
        for done, sample in enumerate(finalists):
            self._problem.report(done / len(finalists))
            transfer = self._samples[sample]
            fit = replace(first, state=first.whittle.fit(transfer), expansions=())
            fit = self._around(fit, np.eye(count)[sample], transfer)
            same = np.arange(len(fit.belief.logs)) % count == sample
            alone.append(replace(fit, belief=fit.belief[same & ~fit.belief.roots.any(axis=(1, 2))]))
        return alone

    def _response(self, psfs: Array) -> Array:
        return self._grid.response(psfs, self._table.origin)

    def _transfer(self, response: Array) -> Array:
        transfer = self._grid.expected(np.abs(response) ** 2)
        return transfer + self._flaw**2 * transfer.mean(axis=-1, keepdims=True) + 1e-20

    def _start(self, kinds: Kinds) -> _Fit:
        kind, (chances, means, deviations) = kinds[0][0], np.array(self._softer).T
        covariance = kind.covariance.copy()
        covariance[SOFTNESS, SOFTNESS] += chances @ (means**2 + deviations**2)
        whittle = Whittle(self._spectra, kind.mean, covariance, kind.deviations)
        weights = np.full(len(self._table), 1 / len(self._table))
        transfer = self._samples.mean(axis=0) if self._table.unrelated else self._between(weights)
        fit = _Fit(kinds, whittle, whittle.fit(transfer), self._near)
        return self._around(fit, weights, transfer)

    def _between(self, weights: Array) -> Array:
        """Between neighbouring samples, the logarithm of the transfer is what varies linearly."""
        return np.exp(np.tensordot(weights, np.log(self._samples), 1))

    def _near_samples(self, fit: _Fit, weights: Array) -> _Fit:
        transfer = self._between(weights)
        fit = replace(fit, state=fit.whittle.fit(transfer, fit.state))
        return self._around(fit, weights, transfer)

    def _around(self, fit: _Fit, weights: Array, transfer: Array) -> _Fit:
        """With one more expansion. Each holds only nearby, so a blur is judged by the nearest."""
        cases = self._likelihoods(fit, transfer, np.log(self._samples / transfer))
        expansions = (_Expansion(weights, list(map(self._near.given, cases))), *fit.expansions)
        gaps = [self._table.norms(self._near.means - each.weights) for each in expansions]
        count = len(self._near.logs)
        nearest = np.argmin(gaps, axis=0) * count + np.arange(count)
        by_case = zip(*(each.beliefs for each in expansions), strict=True)
        beliefs = [Belief.either(case)[nearest] for case in by_case]
        fits = np.array([belief.evidence for belief in beliefs]) - self._log_chances(fit)
        telling = np.clip(_TELLING_PATCHES / len(self._spectra.power), _LEAST_TELLING, 1)
        shifts = (1 - telling) * (fits.max() - fits)
        belief = Belief.either(list(map(Belief.times, beliefs, shifts)))
        belief = belief.with_mass(Belief.either(beliefs).evidence)
        return replace(fit, belief=belief, expansions=expansions)

    def _in_span(self, fit: _Fit) -> Belief:
        """The posterior of a blur that is any combination of the samples."""
        table, grid, state = self._table, self._grid, fit.state
        prior, weights = Belief.in_span(table), fit.belief.likeliest
        axes = self._response(table.psfs(table.axes[:RANK], self._nodes))
        coordinates = table.coordinates[:, :RANK]
        for _ in range(_MOST_ROUNDS):
            response = self._response(table.psfs(weights, self._nodes))
            transfer = self._transfer(response)
            state = fit.whittle.fit(transfer, state)
            changes = grid.expected(2 * (response.conj() * axes).real) / transfer
            cases = self._likelihoods(replace(fit, state=state), transfer, changes)
            belief = Belief.either(
                [prior.given(case.of(coordinates, -weights @ coordinates)) for case in cases]
            )
            move, weights = belief.mean - weights, belief.mean
            if table.norms(move) < _SETTLED:
                return belief
            if belief.evidence < fit.belief.evidence - _HOPELESS:
                break
        return belief.times(-_HOPELESS)

    def _likelihoods(self, fit: _Fit, transfer: Array, changes: Array) -> Sequence[Quadratic]:
        """That of steps along ``changes``, times the chance, for each kind and its softness."""
        likelihood, cases = fit.whittle.likelihood(transfer, fit.state, changes), []
        soft = np.eye(len(fit.state.scene))[SOFTNESS]
        pairs = itertools.product(fit.kinds, self._softer)
        for ((kind, _), (_, mean, deviation)), log in zip(
            pairs, self._log_chances(fit), strict=True
        ):
            covariance = kind.covariance + deviation**2 * np.diag(soft)
            case = likelihood.integrated(kind.mean + mean * soft, covariance)
            cases.append(replace(case, cost=case.cost - log))
        return cases

    def _log_chances(self, fit: _Fit) -> Array:
        """Of each kind with each softness, before the spectra are seen."""
        chances = [chance for chance, _, _ in self._softer]
        return np.add.outer([log for _, log in fit.kinds], np.log(chances)).ravel()

    def _evidence(self, fit: _Fit, transfer: Array) -> float:
        """That of one blur."""
        fit = replace(fit, state=fit.whittle.fit(transfer))
        cases = self._likelihoods(fit, transfer, np.empty((0, *transfer.shape)))
        return float(np.logaddexp.reduce([-case.cost for case in cases]))

    def _least_evidence(self, fit: _Fit) -> float:
        """That of the nearest sample alone. With little noise, the expansions fall short of it."""
        nearest = self._table.gaps(fit.belief.mean[None]).argmin()
        return self._evidence(fit, self._samples[nearest]) - math.log(len(self._table))

    def _rivals(self, fit: _Fit) -> tuple[float, float]:
        """The evidence for no blur at all, and for the widest sample applied twice."""
        samples = np.eye(len(self._table))
        widest = samples[self._table.norms(samples).argmin()]
        response = self._response(self._table.psfs(widest, self._nodes))
        none, twice = (self._evidence(fit, self._transfer(response**power)) for power in (0, 2))
        return none, twice

    def _with_mixtures(self, near: Belief, fit: _Fit, unblurred: float) -> tuple[Belief, float]:
        """For unrelated samples: the belief with any mixture of them, and its lead."""
        span = self._in_span(fit).times(-_IMITATED * max(near.evidence - unblurred, 0))
        *phases, mixed = self._phases(np.vstack([near.means, span.mean]))
        both = Belief.either([near.times(np.array(phases)), span.times(mixed)])
        if mixed and mixed < max(*phases, 0) + _CLEAR:
            both = both[np.arange(len(phases))]
        psf = self._table.psfs(both.likeliest, self._table.centre[None])[0]
        pair = np.array([psf, np.flip(psf)])
        phase, mirrored = phase_evidence(self._problem.cutouts, pair, self._table.origin)
        clear = phase - np.clip(phase, 0, _CLEAR)
        lead = both.evidence - unblurred + _PHASE_WEIGHT * clear
        return both, float(min(lead, phase - mirrored + _CLEAR))

    def _phases(self, blurs: Array) -> Array:
        """The evidence for each blur's phase, which tells a shake from its mirror image."""
        distinct, places = np.unique(blurs, axis=0, return_inverse=True)
        psfs = self._table.psfs(distinct, self._table.centre[None])[:, 0]
        return phase_evidence(self._problem.cutouts, psfs, self._table.origin)[places]

"""The built-in estimators: from spectra, from point sources, and from all that there is."""

import math

import numpy as np
import scipy.special

from opframe._hull.hull import Hull
from opframe._operators.product_convolution import ProductConvolution
from opframe._restore.find_blur import family
from opframe._restore.find_blur.belief import Belief
from opframe._restore.find_blur.contract import BlindProblem, BlurEstimate
from opframe._restore.find_blur.points.search import search_points
from opframe._restore.find_blur.psf_table import PsfTable, generic_member
from opframe._restore.find_blur.shapes.search import ShapeFinding, search_shapes
from opframe._restore.find_blur.spectra.phase import phase_evidence
from opframe._restore.find_blur.spectra.search import SpectralFinding, search_spectra
from opframe._restore.find_blur.trial.search import search_trial
from opframe._restore.find_blur.verdict import Doubts, verdict

# At these log-odds that the spots are points, the spectra are not consulted; below their negative,
# the spots are not.
_CERTAIN = 5.0
# Spectra and shapes may each have mistaken the kind of scene, with this chance.
_MISLED = 0.2
# The same for the shapes and the trial together.
_BOTH_MISLED = 0.1
# Even misled shapes rule out a blur that is far off: this share of their evidence still counts.
_STILL_HEARD = 0.2
# The log-odds, before the data are seen, that a member blurred them, and not no blur or a far
# wider one.
_BLURRED, _NOT_WIDER = 4.0, 8.0
# A blur among this widest share of the family is in doubt if the spectra would rather have a far
# wider one, by more than these log-odds. A soft scene, which hides its blur, then has this chance.
_WIDEST, _NOT_SOFT, _SOFT = 0.25, 2.0, 0.5
# The relative error of a blur that has nothing in common with the true one, and of one with half
# its variance.
_UNRELATED_ERROR, _TWICE_ERROR = math.sqrt(2), math.sqrt(1 / 3)
# Real scenes stray further than the kinds say, by this factor; more if the blur is not stationary,
# since the way that the scene varies then passes for its own.
_CAUTION = {True: 1.3, False: 1.45}
# Under a stationary blur the networks nearly know their own spread. What they miss is a bias.
_CAUTION_OF_NETWORKS, _BIAS_OF_NETWORKS = 1.1, 0.06
# The factor for points, whose errors are not all seen in their residuals.
_CAUTION_OF_POINTS = 1.5
# A scene's own structure pulls on the blur too, so spectra must pull this much further than points.
_MARGIN = 2.0


class _Bayesian:
    """The posterior of the blur, given the kinds of evidence that a subclass switches on."""

    points = spectra = shapes = False

    def estimate(self, problem: BlindProblem) -> BlurEstimate:
        _require_blurs(problem.hull)
        table = PsfTable(problem.hull, problem.cutouts)
        prior = Belief.prior(table)
        points, alike = search_points(problem, table), 0.0
        if points and not self.points:
            alike, points = points.odds, None
        if points and (points.odds > _CERTAIN or not self.spectra):
            return verdict(
                table, points.update(prior), problem.within, _doubts_of_points(points.flaw)
            )
        spectra = search_spectra(problem, table, alike) if self.spectra else None
        belief, shapes = spectra.belief.with_mass(0) if spectra else prior, None
        # Nothing lies between unrelated samples, and the caller's scenes may have other shapes.
        if spectra and self.shapes and not (table.unrelated or problem.scenes):
            shapes = search_shapes(problem.cutouts, table, belief.mean)
        if spectra and shapes:
            belief = _with_networks(belief, shapes, problem, table)
            belief = _unless_soft(belief, spectra, shapes, table)
        doubts = _doubts(spectra, shapes, table, alike) if spectra else Doubts()
        if points and points.odds > -_CERTAIN:
            doubtful = Belief.either([belief, prior.times(math.log(_MISLED))])
            both = points.update(doubtful).times(points.odds - points.update(prior).evidence)
            if min(both.evidence, points.odds) > 0:
                doubts = _doubts_of_points(points.flaw)
            belief = Belief.either([belief, both])
        return verdict(table, belief, problem.within, doubts)


class Auto(_Bayesian):
    """Use point sources, local spectra, shapes and a trial restoration, as each warrants."""

    points = spectra = shapes = True


class Marginal(_Bayesian):
    """Use local power spectra, with the scene integrated out. Spots only tell its kind."""

    spectra = True


class Points(_Bayesian):
    """Take the narrowest spots that agree for point sources, and fit the blur to them."""

    points = True


def _with_networks(
    belief: Belief, shapes: ShapeFinding, problem: BlindProblem, table: PsfTable
) -> Belief:
    """From the belief that the spectra give, of mass 1."""
    # The network has seen the spectrum too, so it is as likely to need no other word.
    near = Belief.near_samples(table).with_mass(0)
    guess = _hedged(shapes, Belief.either([belief, near]), belief, _MISLED)
    trial = search_trial(problem.cutouts, table, guess.mean, shapes.understatement)
    if trial is None:
        return guess
    # To both networks, the spectra add only their own bias, and which way round a blur lies.
    psfs = table.psfs(np.eye(len(table)), table.centre[None])[:, 0]
    phases = phase_evidence(problem.cutouts, psfs, table.origin)
    prior = family.law(table)
    prior = prior.times(phases[table.gaps(prior.means).argmin(axis=1)])
    return _hedged(shapes.joined(trial), prior, belief, _BOTH_MISLED)


def _hedged(shapes: ShapeFinding, start: Belief, spectral: Belief, chance: float) -> Belief:
    """What the shapes make of ``start``; or, if they were misled, little more than the spectra."""
    misled = shapes.update(spectral, _STILL_HEARD).with_mass(math.log(chance))
    return Belief.either([shapes.update(start).with_mass(math.log(1 - chance)), misled])


def _unless_soft(
    belief: Belief, spectra: SpectralFinding, shapes: ShapeFinding, table: PsfTable
) -> Belief:
    """With the chance that the scene is softer than any that the networks know."""
    wide = table.norms(belief.means) < np.quantile(table.norms(np.eye(len(table))), _WIDEST)
    doubt = scipy.special.expit(-spectra.lead_over_wider - _NOT_SOFT)
    soft = float(_SOFT * doubt * (belief.chances @ wide))
    if soft == 0 or _too_narrow(spectra, shapes):
        return belief
    unseen = Belief.near_samples(table).with_mass(math.log(soft))
    return Belief.either([belief.with_mass(math.log1p(-soft)), unseen])


def _too_narrow(spectra: SpectralFinding, shapes: ShapeFinding | None) -> bool:
    return spectra.lead_over_wider + _NOT_WIDER < 0 and (shapes is None or shapes.wider)


def _doubts_of_points(flaw: float) -> Doubts:
    return Doubts(_CAUTION_OF_POINTS * flaw, _CAUTION_OF_POINTS)


def _doubts(
    spectra: SpectralFinding, shapes: ShapeFinding | None, table: PsfTable, alike: float
) -> Doubts:
    trust = math.exp(min(spectra.lead + _BLURRED, 0)) if alike < _CERTAIN else 1.0
    too_narrow = _too_narrow(spectra, shapes)
    flaw = max(spectra.flaw, (1 - trust) * _UNRELATED_ERROR, too_narrow * _TWICE_ERROR)
    caution = _CAUTION[table.stationary]
    if shapes and table.stationary:
        flaw, caution = max(flaw, _BIAS_OF_NETWORKS), _CAUTION_OF_NETWORKS
    return Doubts(flaw, caution, trust == 1 and not too_narrow, trust, _MARGIN)


def _require_blurs(hull: Hull) -> None:
    member = generic_member(hull)
    if not isinstance(member, ProductConvolution) and member.shape[0] != member.shape[1]:
        raise ValueError(
            f"this estimator needs blurs, and the model's operators have shape {member.shape}; "
            "try estimator='alternating'"
        )

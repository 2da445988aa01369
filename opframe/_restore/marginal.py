"""The default estimator: the blur that makes the data most likely, over all scenes."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from opframe._operators.product_convolution import ProductConvolution
from opframe._restore.contract import BlindProblem, BlurEstimate
from opframe._restore.family import PsfTable, generic_member
from opframe._restore.periodograms import PatchGrid, Periodograms, patch_grid, periodograms
from opframe._restore.phase import phase_evidence
from opframe._restore.recipe import has_bright_spots
from opframe._restore.scene_model import PHOTOGRAPH, POINT_SOURCES, SceneModel
from opframe._restore.whittle import Fit, Whittle
from opframe._types import Array

# By dimension: the least and greatest side of a patch, and the most PSF positions along an axis.
_SIZES = {1: (64, 512, 9), 2: (32, 128, 5), 3: (16, 32, 2)}
_MOST_FREQUENCIES = 200_000
_MOST_DIRECTIONS = 14
# Samples further apart than this, as shaken cameras give, say little about what lies between.
_IRREGULAR_SPACING = 0.35
X = dict(side=12, tilt=0.3, a=0.9)
INFO = {}


class Marginal:
    """Maximise the likelihood of local power spectra, with the scene integrated out."""

    def estimate(self, problem: BlindProblem) -> BlurEstimate:
        search = _Search.prepare(problem)
        if search is None:
            return BlurEstimate(np.full(len(problem.hull), 1 / len(problem.hull)), False, True, 0.0)
        problem.report(0.2)
        models = [PHOTOGRAPH]
        if has_bright_spots([cutout.image for cutout in problem.cutouts]):
            models.append(POINT_SOURCES)
        irregular = search.table.spacing > _IRREGULAR_SPACING
        answers = []
        for model in models:
            answers.append(search.among_samples(model) if irregular else search.within_hull(model))
            problem.report(0.2 + 0.7 * len(answers) / len(models))
        best = max(answers, key=lambda answer: answer.fit.evidence)
        impulse = np.ones((len(search.table.mean), *[1] * len(search.grid.shape)))
        sharp = max(search.single(impulse, model).evidence for model in models)
        INFO.update(
            spacing=search.table.spacing,
            P=search.grid.shape[0],
            ev=[round(a.fit.evidence - best.fit.evidence) for a in answers],
            sharp=sharp - best.fit.evidence,
            mis=best.fit.mismatch,
            sur=best.fit.surprise,
            unc=best.uncertainty,
            nz=best.fit.noise,
            ph=best.phase,
        )
        return BlurEstimate(best.weights)


@dataclass(frozen=True)
class _Answer:
    weights: Array
    fit: Fit
    uncertainty: float
    phase: float = 0.0


@dataclass(frozen=True)
class _Search:
    """The patches' spectra, and the samples' PSFs at the positions (nodes) of groups of them."""

    problem: BlindProblem
    grid: PatchGrid
    data: Periodograms
    nodes: Array
    table: PsfTable

    @classmethod
    def prepare(cls, problem: BlindProblem) -> "_Search | None":
        """None if the data are too small to have a spectrum."""
        hull, cutouts = problem.hull, problem.cutouts
        shape, member = cutouts[0].image.shape, generic_member(hull)
        convolution = isinstance(member, ProductConvolution)
        if not convolution and member.shape[0] != member.shape[1]:
            raise ValueError(
                f"the estimator 'marginal' needs blurs, and the model's operators have shape "
                f"{member.shape}; try estimator='alternating'"
            )
        least, greatest, per_axis = _SIZES[len(shape)]
        middle = np.add(cutouts[len(cutouts) // 2].offset, np.array(shape) // 2)
        wanted = X["side"] * PsfTable.of(hull, middle[None], shape).radius
        side = min(16 * round(wanted / 16), greatest, max(shape) // 2)
        grid = patch_grid(shape, scipy.fft.next_fast_len(max(side, least), real=True))
        if grid is None:
            return None
        most = max(_MOST_FREQUENCIES // (len(grid.noise) * len(cutouts)), 1)
        data = Periodograms.join(
            [periodograms(grid, c.image, c.precision, c.offset, most) for c in cutouts]
        )
        nodes = np.zeros(len(data.power), int)
        if not (convolution and member.stationary):
            first, extent = data.centres.min(axis=0), np.ptp(data.centres, axis=0) + 1
            cells = ((data.centres - first) / extent * per_axis).astype(int)
            nodes = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
        return cls(problem, grid, data, nodes, PsfTable.of(hull, data.pooled(nodes).centres, shape))

    def single(self, psfs: Array, model: SceneModel, pooled: bool = False) -> Fit:
        """The fit of one given blur."""
        data, nodes = self.data, self.nodes
        if pooled:
            data, nodes = data.pooled(nodes), np.arange(len(psfs))
        table, one = PsfTable.single(psfs, self.table.origin), np.ones(1)
        return Whittle(self.grid, data, nodes, table, model, one).fit(one)

    def within_hull(self, model: SceneModel) -> _Answer:
        """For a family that varies smoothly: descend from its middle."""
        table = self.table.truncated(_MOST_DIRECTIONS)
        prior = table.sharpness ** X["tilt"]
        prior /= prior.sum()
        fit = Whittle(self.grid, self.data, self.nodes, table, model, X["a"] * prior).fit(prior)
        return _Answer(fit.weights, fit, _uncertainty(table, fit))

    def among_samples(self, model: SceneModel) -> _Answer:
        """For an irregular family: rank the samples, and descend from the best."""
        table = self.table
        scores = np.array(
            [self.single(table.sample(i), model, True).evidence for i in range(len(table))]
        )
        chosen = np.argsort(-scores, kind="stable")[:_MOST_DIRECTIONS]
        leaders = chosen[:4]
        evidence = np.array([self.single(table.sample(i), model).evidence for i in leaders])
        middle = len(table.mean) // 2
        phases = np.array(
            [
                phase_evidence(self.problem.cutouts, table.sample(i)[middle], table.origin)
                for i in leaders
            ]
        )
        pixels = math.prod(self.grid.shape) * len(self.nodes)
        INFO.update(lead=leaders, lev=(evidence - evidence.max()).round(), lph=phases.round(3))
        evidence += 0.02 * pixels * phases
        winner = int(evidence.argmax())
        prior = np.full(len(chosen), 1 / len(chosen))
        start = 0.05 * prior + 0.95 * np.eye(len(chosen))[winner]
        subset = table.subset(chosen)
        fit = Whittle(self.grid, self.data, self.nodes, subset, model, X["a"] * prior).fit(start)
        weights = np.zeros(len(table))
        weights[chosen] = fit.weights
        psf = (subset.mean + np.tensordot(fit.weights @ subset.coordinates, subset.basis, 1))[
            middle
        ]
        return _Answer(
            weights,
            fit,
            _uncertainty(subset, fit),
            phase_evidence(self.problem.cutouts, psf, table.origin),
        )


def _uncertainty(table: PsfTable, fit: Fit) -> float:
    """The posterior spread of the blur, as a share of the samples' own spread."""
    spread = table.coordinates.std(axis=0)
    if not spread.size:
        return 0.0
    posterior = np.linalg.inv(np.eye(len(spread)) + spread[:, None] * fit.information * spread)
    return float(np.sqrt(np.diag(posterior) @ spread**2 / np.sum(spread**2)))

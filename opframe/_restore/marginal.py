"""The default estimator: the blur that makes the data most likely, over all scenes."""

import numpy as np
import scipy.fft

from opframe._restore.contract import BlindProblem, BlurEstimate
from opframe._restore.scene_model import GALAXIES, PHOTOGRAPH, POINT_SOURCES, SceneModel
from opframe._restore.search import Answer, Search
from opframe._restore.sources import size_scatter
from opframe._restore.survey import has_bright_spots

# Samples further apart than this, as shaken cameras give, say little about what lies between.
_IRREGULAR_SPACING = 0.35
_FEWEST_STARS = 5
_SCATTER_OF_STARS = 0.06
# Beyond this share of the samples' spread, the data have said next to nothing.
_UNDETERMINED = 0.85


class Marginal:
    """Maximise the likelihood of local power spectra, with the scene integrated out."""

    def estimate(self, problem: BlindProblem) -> BlurEstimate:
        search = Search.prepare(problem)
        if search is None:
            count = len(problem.hull)
            return BlurEstimate(np.full(count, 1 / count), determined=False, trust=0.0)
        problem.report(0.2)
        models = _scene_models(search)
        impulse = np.ones((len(search.table.mean), *[1] * len(search.grid.shape)))
        unblurred = max(search.given(impulse, model).evidence for model in models)
        irregular = search.table.spacing > _IRREGULAR_SPACING
        answers: list[Answer] = []
        for model in models:
            problem.report(0.3 + 0.6 * len(answers) / len(models))
            answers.append(
                search.among_samples(model, unblurred) if irregular else search.within_hull(model)
            )
        best = max(answers, key=lambda answer: answer.fit.evidence)

        # A blur must account for the data better than no blur does, and leave a credible scene.
        trust = float(np.interp(best.fit.evidence + best.phase - unblurred, [-8, 4], [0, 1]))
        if not irregular:
            trust *= float(np.interp(_oversharpness(best), [2, 3.2, 6], [1, 0.15, 0]))
        explained = trust > 0.5 and not _too_narrow(search, best)
        return BlurEstimate(best.weights, best.uncertainty < _UNDETERMINED, explained, trust)


def _scene_models(search: Search) -> list[SceneModel]:
    """The kinds of scene that the data could show."""
    cutouts = search.problem.cutouts
    if not has_bright_spots([cutout.image for cutout in cutouts]):
        return [PHOTOGRAPH]
    # Spectra cannot tell galaxies from stars under a wider blur, which is the costlier guess.
    scatter, count = size_scatter(cutouts, search.table.radius)
    alike = count >= _FEWEST_STARS and scatter < _SCATTER_OF_STARS
    return [PHOTOGRAPH, POINT_SOURCES if alike else GALAXIES]


def _oversharpness(answer: Answer) -> float:
    """By how many deviations of real photographs the implied scene is sharper than is usual."""
    spreads = (PHOTOGRAPH.slope, PHOTOGRAPH.softness, PHOTOGRAPH.plateau)
    slope, softness, plateau = answer.fit.strays / [spread.scenes for spread in spreads]
    return float(max(0.3 * max(slope, 0) - softness, -0.8 * plateau))


def _too_narrow(search: Search, answer: Answer) -> bool:
    """Whether the blur is among the widest of the hull, and applying it twice fits better still."""
    psfs = search.table.mixture(answer.weights)
    if np.sum(psfs**2) / len(psfs) > np.quantile(search.table.sharpness, 0.2):
        return False
    shape, axes = [2 * width for width in psfs.shape[1:]], range(1, psfs.ndim)
    twice = scipy.fft.irfftn(scipy.fft.rfftn(psfs, shape, axes) ** 2, shape, axes)
    return search.given(twice, answer.model).evidence > answer.fit.evidence + 6

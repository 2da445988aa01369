"""A picture with a few points in it that far outshine the rest."""

import numpy as np
import scipy.ndimage

from opframe._restore.observe.observation import Pixels
from opframe._restore.progress import part_of
from opframe._restore.solve.component import problem_of
from opframe._restore.solve.picture import Picture
from opframe._restore.solve.priors.patches import Patches
from opframe._restore.solve.priors.pyramid import narrow, three_tap
from opframe._restore.solve.priors.sources import Catalogue, find_sources
from opframe._restore.solve.problem import SceneProblem
from opframe._types import Array

# In the data a highlight stands this share of the picture's range above its surroundings.
_PROMINENCE = 0.5
# Its light is modelled to about this share.
_ERROR = 0.1
# Points have a spectrum of slope 0, and pictures one of 1 or more.
_FLATTEST_PICTURE = 0.4


class Highlights:
    """Lamps, glints or puncta as in "sources", over a picture as in "patches".

    Under "patches" alone they would ring, and would set the strength for all the rest.
    """

    def solve(self, problem: SceneProblem) -> Picture:
        problem.require_light("highlights")
        report, problem.report = problem.report, part_of(problem.report, 0, 2)
        catalogue = find_sources(problem)
        points = _bright_points(problem, catalogue)
        planes = []
        for exposure in problem.exposures:
            light = exposure.blur.forward(narrow(points))
            weights = exposure.precision(exposure.smoothed(), (_ERROR * light) ** 2)
            rest = (exposure.data - light) * exposure.usable
            planes.append(Pixels(rest, weights, np.zeros_like(rest)))
        blurs = [exposure.blur for exposure in problem.exposures]
        blur_error = problem.best.noise.blur_error
        remainder = problem_of(planes, blurs, problem.strength, part_of(report, 1, 2), blur_error)
        if remainder.statistics.spectrum.slope < _FLATTEST_PICTURE:  # Only fainter points are left.
            return catalogue.picture(problem)
        rest = remainder.unit * Patches().solve(remainder)
        return Picture(rest + narrow(points), rest + points)


def _bright_points(problem: SceneProblem, catalogue: Catalogue) -> Array:
    compact, exposure = catalogue.points, problem.best
    low, high = np.quantile(exposure.data[exposure.usable], [0.1, 0.9])
    cores = problem.widened(exposure.blur.forward(compact)) > _PROMINENCE * (high - low)
    return compact * three_tap(scipy.ndimage.maximum_filter(cores, 3).astype(compact.dtype), 0.25)

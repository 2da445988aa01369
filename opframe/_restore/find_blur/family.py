"""The law that a family's blurs follow, filled in by its symmetries.

A few dozen samples of several settings are lumps with gaps between them. Where the data say little,
a prior that hugs them passes their accidents on to the estimate. Astigmatism seldom prefers a
direction, so the samples' mirror images can often stand in the gaps.
"""

import numpy as np
import scipy.spatial

from opframe._restore.find_blur.belief import Belief
from opframe._restore.find_blur.psf_table import PsfTable
from opframe._types import Array

# More samples than this need no help from their mirror images.
_ENOUGH = 64
# Mirror images pass for samples if they lie at most so many times as far from the others, and move
# the mean by at most so many standard errors.
_AMONG, _BY_CHANCE = 1.4, 2.5


def law(table: PsfTable) -> Belief:
    """A prior of mass 1, around the samples and those of their mirror images that fit in."""
    near = Belief.near_samples(table)
    images = [Belief(near.logs, near.means @ m, near.roots @ m) for m in symmetries(table)]
    return Belief.either([near, *images]).with_mass(0)


def symmetries(table: PsfTable) -> list[Array]:
    """For each way of turning a 2-D PSF over that the family allows, the turned samples' weights.

    A half turn is not tried, since it leaves the spectrum as it is.
    """
    count, side = len(table), table.origin[0]
    if not table.stationary or count > _ENOUGH or table.origin != (side, side):
        return []
    psfs, axes = (table.psfs(w, table.centre[None])[:, 0] for w in (np.eye(count), table.axes))
    if psfs.shape[1:] != (2 * side + 1,) * 2:
        return []
    spacing, found = np.median(table.distances.min(axis=1)), []
    for images in (psfs.mT, psfs[:, ::-1], psfs.mT[:, ::-1]):
        gaps = scipy.spatial.distance.cdist(images.reshape(count, -1), psfs.reshape(count, -1))
        np.fill_diagonal(gaps, np.inf)
        changes = images - psfs
        balanced = np.linalg.norm(changes.sum(axis=0)) < _BY_CHANCE * np.linalg.norm(changes)
        if balanced and np.median(gaps.min(axis=1)) < _AMONG * spacing:
            steps = np.einsum("sij,aij->sa", changes, axes)
            found.append(np.eye(count) + steps @ table.axes)
    return found

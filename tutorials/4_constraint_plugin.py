# %% [markdown]
# # Write a constraint plugin
#
# Optics pass no detail finer than their cut-off frequency, so whatever a measured PSF holds above
# it is noise. We write a constraint that keeps the eigen-PSFs below the cut-off, test it, package
# it and install it.

# %%
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import opframe
from opframe.testing import check_constraint

workspace = tempfile.TemporaryDirectory()
package = Path(workspace.name, "opframe-bandlimit")
package.mkdir()

# %% [markdown]
# ## Write it
#
# A constraint answers one question: which admissible vectors approximate this matrix best? The
# matrix arrives as a *view*, which hides its size. For a linear constraint the exact answer is to
# project the columns on the admissible space, with `view.map`, and to take the leading singular
# vectors there. The DCT makes that space a plain selection of coefficients.
#
# In a notebook you would define the class in a cell. We write it to a file, to package it later.

# %%
(package / "opframe_bandlimit.py").write_text('''
import numpy as np
from scipy.fft import dctn, idctn

from opframe.plugins import Plugin, hookimpl

OPFRAME_API = 1


class BandLimited:
    """Vectors with no frequency above `cutoff`, in cycles per pixel."""

    def __init__(self, cutoff=0.25):
        self.cutoff = cutoff

    def basis(self, view, rank):
        dims = view.domain.dims
        axes = range(len(dims))
        low = np.linalg.norm(np.indices(dims).T / dims, axis=-1).T / 2 <= self.cutoff
        passed = view.map(lambda v: dctn(v.reshape(*dims, -1), axes=axes, norm="ortho")[low])
        spectra = np.zeros((*dims, rank), view.dtype)
        spectra[low] = passed.leading(rank)[0]
        return idctn(spectra, axes=axes, norm="ortho").reshape(-1, rank)


@hookimpl
def opframe_constraints():
    yield Plugin("bandlimit", BandLimited)
''')
BandLimited = runpy.run_path(str(package / "opframe_bandlimit.py"))["BandLimited"]

# %% [markdown]
# ## Try it
#
# `fit` takes the object as it is. Our samples are smooth PSFs under heavy noise.

# %%
rng = np.random.default_rng(0)
y, x = np.mgrid[-12:13, -12:13]
clean = np.array([np.exp(-((y / a) ** 2) - (x / b) ** 2) for a, b in rng.uniform(3, 6, (12, 2))])
clean /= clean.sum(axis=(1, 2), keepdims=True)
noisy = clean + 5e-4 * rng.standard_normal(clean.shape)
samples = [opframe.ProductConvolution.from_psf(psf, (256, 256)) for psf in noisy]

errors = {}
figure, panels = plt.subplots(2, 4, figsize=(9, 4.6), layout="constrained")
for row, (name, choice) in zip(
    panels, {"orthogonal": "orthogonal", "band-limited": BandLimited(0.2)}.items(), strict=True
):
    model = opframe.fit(samples, rank=(4, 1), constraints=(choice, "orthogonal"))
    fitted = np.array([model.subspace.operator(core).psf_at((0, 0)) for core in model.hull.cores])
    errors[name] = np.linalg.norm(fitted - clean) / np.linalg.norm(clean)
    print(f"{name}: {model.error:.1%} from the noisy samples, {errors[name]:.1%} from the truth")
    for panel, vector in zip(row, model.subspace.E.T, strict=True):
        panel.imshow(vector.reshape(25, 25), cmap="RdBu_r", vmin=-0.2, vmax=0.2)
        panel.set(xticks=[], yticks=[])
    row[0].set_ylabel(name)

assert errors["band-limited"] < 0.6 * errors["orthogonal"]

# %% [markdown]
# A constraint always fits the *samples* less well. That is the point: it refuses their noise.
#
# ## Test it
#
# `check_constraint` tries the contract: shapes, independence, repeatability, any scale of data, and
# use on both sides of a fit. Only you know what admissible means, so you pass that in.


# %%
def is_smooth(basis):
    steps = np.diff(basis.reshape(16, 12, -1), axis=0)
    return (np.linalg.norm(steps, axis=(0, 1)) <= 2 * np.sin(np.pi * 0.2)).all()


check_constraint(BandLimited(0.2), dims=(16, 12), admissible=is_smooth)

try:
    check_constraint("orthogonal", dims=(16, 12), admissible=is_smooth)
except AssertionError as failure:
    print("As it should, the check fails without the constraint:", failure)
else:
    raise AssertionError("this test cannot fail, so it shows nothing")

# %% [markdown]
# ## Package and install it
#
# The entry point in the group `opframe` names the module that holds the hook. Ordinarily you would
# now run `pip install .`. We install into a scratch folder, to leave your environment as it is.

# %%
(package / "pyproject.toml").write_text("""
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "opframe-bandlimit"
version = "0.1.0"
dependencies = ["numpy", "scipy", "opframe"]

[project.entry-points.opframe]
bandlimit = "opframe_bandlimit"

[tool.hatch.build.targets.wheel]
only-include = ["opframe_bandlimit.py"]
""")
site = Path(workspace.name, "site")


def python(*arguments):
    paths = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
    return subprocess.check_output(
        [sys.executable, *arguments], env=os.environ | {"PYTHONPATH": paths}, text=True
    )


python(
    "-m",
    "pip",
    "install",
    "--no-deps",
    "--no-index",
    "--no-build-isolation",
    "--target",
    site,
    package,
)
listing = python("-m", "opframe", "plugins")
print(listing)
assert "opframe-bandlimit" in listing

# %% [markdown]
# From now on it has a name, in Python and on the command line:
#
# ```python
# bandlimit = opframe.constraint("bandlimit", cutoff=0.2)
# opframe.fit(samples, rank=(4, 1), constraints=(bandlimit, "orthogonal"))
# ```

# %%
np.save(site / "psfs.npy", noisy)
options = "--axes", "NYX", "--rank", "4", "1", "--constraints", "bandlimit,cutoff=0.2", "orthogonal"
python("-m", "opframe", "fit", site / "psfs.npy", *options, "-o", site / "model.npz")
assert np.isclose(opframe.load(site / "model.npz").error, model.error)
workspace.cleanup()
plt.show()

# %% [markdown]
# # Your own data
#
# You have files, not operators. Here a set of bead images becomes a model that deblurs a 2-D image,
# and a set of PSF files one that deblurs a 3-D stack. We simulate the files first, so that there is
# a truth to compare with; with your own, skip those cells and change the paths.

# %%
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import tifffile
from scipy import signal
from skimage import data

import opframe
from opframe import io, plot

rng = np.random.default_rng(0)
workspace = tempfile.TemporaryDirectory()
folder = Path(workspace.name)


def error(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth - truth.mean())


# %% [markdown]
# ## From bead images, in 2-D
#
# The microscope drifts in focus and astigmatism, and is softer at the right of its field. The
# camera counts photons on top of a background of 100.


# %%
def expose(scene, height, width):
    y, x = np.mgrid[-9:10, -9:10]
    psfs = np.array(
        [[np.exp(-((y / height) ** 2 + (x / width) ** 2) / (2 * f**2)) for f in (1, 1.15)]]
    )
    psfs /= psfs.sum(axis=(2, 3), keepdims=True)
    blur = opframe.ProductConvolution.from_psf_grid(
        psfs, [[0], [0, 255]], scene.shape, boundary="reflect"
    )
    return rng.poisson(blur @ scene + 100).astype(np.uint16)


for day, shape in enumerate(
    [(1.1, 1.1), (1.2, 2.2), (2.2, 1.2), (1.6, 1.6), (2.3, 2.3), (1.7, 2.3)]
):
    beads = np.zeros((256, 256))
    beads[tuple(np.mgrid[28:240:40, 28:240:40] + rng.integers(-4, 5, (2, 6, 6)))] = 50_000
    tifffile.imwrite(folder / f"beads{day}.tif", expose(beads, *shape))
specimen = 20.0 * data.coins()[20:276, 60:316]
tifffile.imwrite(folder / "specimen.tif", expose(specimen, 1.4, 2.1))

# %% [markdown]
# Each image gives one sample: its isolated spots are found, centred and scaled, and a smooth field
# is fitted to them. Look at how many were usable before you trust the result. Calibrate over the
# whole range of conditions that you expect, since the hull holds only averages of the samples.

# %%
samples = []
for path in sorted(folder.glob("beads*.tif")):
    found = io.find_beads(io.read_image(path).data)
    print(f"{path.name}: {len(found.positions)} beads, {found.width:.1f} px wide")
    samples.append(found.operator())

model = opframe.fit(samples, tol=0.02)
image = io.read_image(folder / "specimen.tif")
result = opframe.blind_deconvolve(image.data, model, likelihood="poisson", background=100)
io.write_image(folder / "sharp.tif", result.image, like=image)

before, after = error(image.data - 100.0, specimen), error(result.image, specimen)
print(f"{result.diagnostics.message}\nerror: {before:.1%} before, {after:.1%} after")
plot.before_after(image.data - 100.0, result.image)
assert after < 0.85 * before

# %% [markdown]
# The command does the same with no code:
#
# ```sh
# opframe fit --beads beads*.tif --tol 0.02 -o model.npz
# opframe deblur specimen.tif --model model.npz --likelihood poisson --background 100 -o sharp.tif
# ```
#
# ## From PSF files, in 3-D
#
# Now each file holds one 3-D PSF, which is longer in depth than it is wide. The specimen is a cloud
# of small spots.


# %%
def spindle(depth, width):
    z, y, x = np.mgrid[-6:7, -5:6, -5:6]
    psf = np.exp(-((z / depth) ** 2 + (y**2 + x**2) / width**2) / 2)
    return (psf / psf.sum()).astype(np.float32)


marks = {"imagej": True, "metadata": {"axes": "ZYX"}}
for day, shape in enumerate([(1.4, 0.9), (2.6, 0.9), (1.4, 1.7), (2.6, 1.7), (2.0, 1.3)]):
    tifffile.imwrite(folder / f"psf{day}.tif", spindle(*shape), **marks)
spots = np.zeros((24, 48, 48))
spots[tuple(rng.integers(3, (21, 45, 45), (50, 3)).T)] = rng.uniform(2e4, 6e4, 50)
counts = rng.poisson(signal.convolve(spots, spindle(2.2, 1.3), "same") + 100)
tifffile.imwrite(folder / "stack.tif", counts.astype(np.uint16), **marks)

# %% [markdown]
# The files say that their axes are ZYX, so each is read as one stationary PSF. Without such marks,
# pass `axes="ZYX"`. A stationary model fits images of any size. We know that the specimen is
# sparse, so we name that prior.

# %%
model = opframe.fit(io.read_operators(sorted(folder.glob("psf*.tif"))), tol=0.01)
stack = io.read_image(folder / "stack.tif").data
result = opframe.blind_deconvolve(
    stack, model, prior="sparse", likelihood="poisson", background=100
)

before, after = error(stack - 100.0, spots), error(result.image, spots)
print(dict(zip(model.names, result.weights.round(2).tolist(), strict=True)))
print(f"error: {before:.0%} before, {after:.0%} after")
figure, panels = plt.subplots(1, 3, figsize=(11, 2.3), layout="constrained")
volumes = {"data, from the side": stack, "deblurred": result.image, "truth": spots}
for panel, (title, volume) in zip(panels, volumes.items(), strict=True):
    panel.imshow(volume.max(axis=1), cmap="magma")
    panel.set(title=title, xticks=[], yticks=[])
assert after < 0.7 * before

workspace.cleanup()
plt.show()

# %% [markdown]
# # Blind deconvolution, step by step
#
# One blurred image cannot tell you both the scene and the blur, unless something narrows them down.
# We write one small estimator, and run it three times: over all kernels, over the subspace, and
# over the hull. The mean blur and the true one give the two ends of the scale.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize, signal, special
from skimage import data, transform

import opframe

rng = np.random.default_rng(0)
NOISE = 0.01


def lens(width, stretch, angle):
    y, x = np.mgrid[-10:11, -10:11]
    turned = (x + 1j * y) * np.exp(-1j * angle) / width
    psf = (1 + (turned.real / stretch) ** 2 + (turned.imag * stretch) ** 2) ** -3
    return psf / psf.sum()


full = transform.downscale_local_mean(data.camera() / 255, 2)
scene = full[10:-10, 10:-10]
true_psf = lens(3.4, 1.45, 0.6)
# The scene goes on past the frame, as it does in a camera.
blurred = signal.fftconvolve(full, true_psf, "valid") + NOISE * rng.standard_normal(scene.shape)

psfs = [lens(*shot) for shot in rng.uniform([1.5, 1, 0], [4.5, 1.6, np.pi], (40, 3))]
model = opframe.fit(
    [opframe.ProductConvolution.from_psf(psf, scene.shape) for psf in psfs], tol=0.01
)
print(model)

# %% [markdown]
# ## An estimator that never guesses the scene
#
# Fitting the scene and the blur together favours "no blur, and a soft scene". It is better to ask
# only that the scene be *typical*: photographs have a power spectrum close to `level · f^−slope`.
# The data's spectrum is then `|K(f)|² · level · f^−slope + σ²`, and we fit that by maximum
# likelihood. The kernel is `vectors @ coefficients`; on the hull, the coefficients are weights.

# %%
size = len(blurred)
taper = np.outer(*[signal.windows.hann(size)] * 2)
power = np.abs(np.fft.fft2(taper * (blurred - blurred.mean()))) ** 2 / np.sum(taper**2)
frequency = np.hypot(*np.meshgrid(*[np.fft.fftfreq(size)] * 2))
used = frequency > 0.02
log_frequency = np.log(frequency[used] / 0.1)


def estimate(vectors, start, on_simplex=False):
    def kernel(free):
        return (vectors @ (special.softmax(free) if on_simplex else free)).reshape(21, 21)

    def cost(unknowns):
        log_level, slope, free = unknowns[0], unknowns[1], unknowns[2:]
        transfer = np.fft.fft2(kernel(free), blurred.shape)
        excess = transfer[0, 0].real - 1  # A penalty holds the kernel's sum at 1.
        sharp = np.exp(log_level - slope * log_frequency)
        light = np.abs(transfer[used]) ** 2 * sharp
        variance = light + NOISE**2
        pull = (1 - power[used] / variance) / variance
        spread = np.zeros(blurred.shape)
        spread[used] = pull * sharp
        by_pixel = np.fft.ifft2(spread * transfer).real[:21, :21] / used.mean()
        gradient = 2 * vectors.T @ (by_pixel.ravel() + excess)
        if on_simplex:
            weights = special.softmax(free)
            gradient = weights * (gradient - weights @ gradient)
        slopes = np.r_[np.mean(pull * light), -np.mean(pull * light * log_frequency), gradient]
        return np.mean(np.log(variance) + power[used] / variance) + excess**2, slopes

    limits = {"maxiter": 300, "ftol": 1e-10}
    found = optimize.minimize(
        cost, np.r_[-4, 2.5, start], jac=True, method="L-BFGS-B", options=limits
    )
    psf = kernel(found.x[2:])
    return psf / psf.sum()


mean_psf, E = np.mean(psfs, axis=0), model.subspace.E
vertices = np.array([model.hull.operator(one).psf_at((0, 0)).ravel() for one in np.eye(40)]).T
kernels = {
    "mean blur": mean_psf,
    "any kernel": estimate(np.eye(21 * 21), mean_psf.ravel()),
    "subspace": estimate(E, E.T @ mean_psf.ravel()),
    "hull": estimate(vertices, np.zeros(40), on_simplex=True),
}

# %% [markdown]
# `blind_deconvolve` searches the hull too, with a more careful likelihood: it lets the scene's
# statistics and the blur vary over the frame, and estimates the noise. We restore the image with
# every kernel in the same way.

# %%
result = opframe.blind_deconvolve(blurred, model)
print(result.diagnostics.message)
kernels |= {"blind_deconvolve": result.operator.psf_at((0, 0)), "true blur": true_psf}


def psnr(image):
    return -10 * np.log10(np.mean((image - scene) ** 2))


error, quality = {}, {}
figure, panels = plt.subplots(2, 6, figsize=(14, 5.2), layout="constrained")
print(f"{'the blurred data':32}{psnr(blurred):6.1f} dB")
for (name, psf), (top, bottom) in zip(kernels.items(), panels.T, strict=True):
    image = opframe.deconvolve(blurred, opframe.ProductConvolution.from_psf(psf, scene.shape)).image
    error[name], quality[name] = (
        np.linalg.norm(psf - true_psf) / np.linalg.norm(true_psf),
        psnr(image),
    )
    print(f"{name:17} PSF error {error[name]:4.0%}{quality[name]:6.1f} dB")
    top.imshow(psf, cmap="RdBu_r", vmin=-true_psf.max(), vmax=true_psf.max())
    top.set(title=name, xticks=[], yticks=[])
    bottom.imshow(image[20:140, 60:180], cmap="gray", vmin=0, vmax=1)
    bottom.set(title=f"{quality[name]:.1f} dB", xticks=[], yticks=[])

# %% [markdown]
# ## What each step adds
#
# - **Any kernel** has 441 unknowns. It bends to the scene's own spectrum, which is no exact
#   power law, and the restored image is worse than with no estimate at all.
# - **The subspace** leaves a dozen, and only shapes that this lens can make. It can still trade the
#   width of the blur against the slope of the scene, by leaving the range of the samples.
# - **The hull** forbids that. Each candidate is an average of real blurs, positive and of unit sum,
#   so even a poor likelihood gives a plausible answer.

# %%
assert error["hull"] < error["subspace"] < error["any kernel"]
assert quality["any kernel"] < quality["mean blur"] < quality["hull"]
assert psnr(result.image) > quality["mean blur"]
assert psnr(result.image) > psnr(blurred) + 2

# %% [markdown]
# The hull has a price: a blur outside it cannot be found. `result.diagnostics` says when no member
# explains the data, and `blind_deconvolve(..., widen=1.3)` reaches a little past the samples.

# %%
plt.show()

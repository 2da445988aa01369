"""The first two steps, on a sample of the data: which pixels to believe, and their noise."""

from dataclasses import dataclass

import numpy as np

from opframe._parallel import thread_map
from opframe._restore.noise.estimate import estimate_noise, screen_for
from opframe._restore.noise.model import Noise
from opframe._restore.observe.bad_pixels import Screen, Sharpness
from opframe._restore.observe.observation import Pixels
from opframe._restore.observe.response import Response
from opframe._restore.observe.sample import Sample
from opframe._restore.request import Request
from opframe._types import Array


@dataclass(frozen=True)
class Screens:
    """How to find bad pixels.

    Attributes:
        tests: By frame and channel; none if they are not looked for.
        everywhere: Their answer, if the sample was all of the data.
    """

    tests: dict[tuple[int, int], Screen]
    everywhere: Array | None = None

    def __call__(self, pixels: Pixels) -> Array:
        """True at the bad pixels of data of shape (frames, channels, ...)."""
        if self.everywhere is not None and self.everywhere.shape == pixels.values.shape:
            return self.everywhere
        bad = np.zeros(pixels.values.shape, bool)
        for index, screen in self.tests.items():
            bad[index] = screen(pixels[index])
        return bad


def screen_sample(
    sample: Sample, responses: list[Response], request: Request
) -> tuple[Sample, Screens]:
    """The sample without its bad pixels, and the tests that find them in any part of the data.

    ``responses`` has one entry for all frames, or one for each.
    """
    tests = {}
    if request.find_bad_pixels and sample.windows[0].values.dtype.kind != "c":
        limits = [r.keeps_level and r.psfs is not None and Sharpness.of(r.psfs) for r in responses]
        for frame, channel in np.ndindex(sample.planes):
            if sharpness := limits[frame % len(limits)]:
                tests[frame, channel] = screen_for(sample.plane(frame, channel), sharpness)
    bad = list(thread_map(Screens(tests), sample.windows))
    cleaned = Sample(sample.regions, list(map(Pixels.without, sample.windows, bad)))
    if not all(cleaned.plane(*index) for index in np.ndindex(sample.planes)):
        raise ValueError("y has only bad pixels where it was sampled; pass find_bad_pixels=False")
    return cleaned, Screens(tests, None if bad[1:] else bad[0])


def measure_noise(sample: Sample, responses: list[Response], request: Request) -> list[list[Noise]]:
    """The noise of each frame and channel."""
    frames, channels = sample.planes
    return [
        [
            estimate_noise(
                sample.plane(frame, channel),
                responses[frame % len(responses)],
                request.noise,
                request.photons,
            )
            for channel in range(channels)
        ]
        for frame in range(frames)
    ]


def bad_pixel_notice(count: int) -> str:
    return (
        f"{count} bad pixel{'s were' if count > 1 else ' was'} left out (hot, dead, saturated, "
        "padding or cosmic rays); see result.bad_pixels, or pass find_bad_pixels=False"
    )

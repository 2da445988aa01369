"""One channel of one scene, with all that was measured of it."""

from collections.abc import Sequence
from dataclasses import dataclass

from opframe._restore.noise.model import Noise
from opframe._restore.observe.observation import Pixels
from opframe._restore.observe.placed_blur import PlacedBlur
from opframe._restore.observe.sample import Sample
from opframe._restore.progress import Report, silent
from opframe._restore.solve.exposure import Exposure
from opframe._restore.solve.problem import SceneProblem
from opframe._restore.solve.statistics import SceneSummary, measure_scene


@dataclass(frozen=True)
class Component:
    """The unit of work of a prior.

    Attributes:
        frames: Those that show the scene.
        channel: Its index.
        noises: One for each of those frames.
        statistics: Of the scene.
    """

    frames: tuple[int, ...]
    channel: int
    noises: tuple[Noise, ...]
    statistics: SceneSummary

    def planes(self, pixels: Pixels) -> list[Pixels]:
        """Its share of data of shape (frames, channels, ...)."""
        return [pixels[frame, self.channel] for frame in self.frames]

    def problem(
        self,
        planes: Sequence[Pixels],
        blurs: Sequence[PlacedBlur],
        strength: float,
        report: Report = silent,
    ) -> SceneProblem:
        unit, excesses = self.statistics.unit, self.statistics.excess
        frames = zip(blurs, planes, self.noises, excesses, strict=True)
        exposures = [
            Exposure.of(blur, plane, noise, unit, more) for blur, plane, noise, more in frames
        ]
        return SceneProblem(exposures, self.statistics, strength, report)


def problem_of(
    planes: Sequence[Pixels],
    blurs: list[PlacedBlur],
    strength: float,
    report: Report = silent,
    blur_error: float = 0.0,
) -> SceneProblem:
    """For frames of one scene whose weights are their true inverse variances."""
    noises = (Noise(0.0, 0.0, 1.0, blur_error=blur_error),) * len(planes)
    statistics = measure_scene([[plane] for plane in planes], noises, blurs, subtracted=False)
    return Component((), 0, noises, statistics).problem(planes, blurs, strength, report)


def measure_components(
    sample: Sample, noises: Sequence[Sequence[Noise]], blurs: list[PlacedBlur], subtracted: bool
) -> list[Component]:
    """Scene by scene, and within each by channel. Several blurs mean that there is one scene."""
    frame_count, channel_count = sample.planes
    everything = tuple(range(frame_count))
    components = []
    for frames in [everything] if len(blurs) > 1 else [(frame,) for frame in everything]:
        for channel in range(channel_count):
            own = tuple(noises[frame][channel] for frame in frames)
            windows = [sample.plane(frame, channel) for frame in frames]
            statistics = measure_scene(windows, own, blurs, subtracted)
            components.append(Component(frames, channel, own, statistics))
    return components

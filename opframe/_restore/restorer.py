"""The last two steps, decided once on the sample and then applied to any part of the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from opframe._parallel import single_threaded_blas
from opframe._registry import Resolved
from opframe._restore.check.fallback import denoised, mildly_sharpened
from opframe._restore.check.held_out import choose_prior
from opframe._restore.check.verdict import fit_fault, range_fault
from opframe._restore.fourier import trailing
from opframe._restore.noise.model import Noise, NoiseModel
from opframe._restore.noise.spectrum import usual_blur_error
from opframe._restore.observe.observation import Pixels
from opframe._restore.observe.placed_blur import PlacedBlur
from opframe._restore.observe.placement import Placement
from opframe._restore.observe.sample import Sample
from opframe._restore.progress import Report, part_of
from opframe._restore.request import Request
from opframe._restore.solve.channels import Rotation
from opframe._restore.solve.component import Component, measure_components
from opframe._restore.solve.contract import checked_picture
from opframe._restore.solve.picture import Picture, lift_to
from opframe._restore.solve.priors.richardson_lucy import RichardsonLucy
from opframe._restore.solve.problem import SceneProblem
from opframe._restore.survey import Screens, bad_pixel_notice, measure_noise
from opframe._types import Array

# The priors that do not care how channels are mixed.
_SIGN_BLIND = ("patches", "spectral", "tv")


@dataclass(frozen=True)
class Restored:
    """A part of the result.

    Attributes:
        image: Shape (scenes, channels, ...).
        residual: Shape (frames, channels, ...).
        bad_pixels: Likewise.
        faults: A sentence for each check that failed.
    """

    image: Array
    residual: Array
    bad_pixels: Array
    faults: list[str]

    def warnings(self) -> list[str]:
        """What the user must be told."""
        messages = [self.faults[0] + _others(len(self.faults) - 1)] if self.faults else []
        if count := int(np.count_nonzero(self.bad_pixels)):
            messages.append(bad_pixel_notice(count))
        return messages


@dataclass(frozen=True)
class Restorer:
    """Everything that tiles must agree on.

    Attributes:
        request: What the caller has fixed.
        prior: As given or as chosen.
        screens: The tests for bad pixels.
        components: Of the channels as they are.
        rotated: The mixing of the channels, if one is used, and the components after it.
        precision: The floating type to solve in.
        trust: How much of the way from the denoised data to their restoration to go.
    """

    request: Request
    prior: Resolved
    screens: Screens
    components: list[Component]
    rotated: tuple[Rotation, list[Component]] | None
    precision: Any
    trust: float

    @classmethod
    def prepare(
        cls,
        sample: Sample,
        screens: Screens,
        noises: Sequence[Sequence[Noise]],
        placement: Placement,
        blurs: list[PlacedBlur],
        request: Request,
        trust: float,
    ) -> "Restorer":
        """From a sample without bad pixels, and the blurs on one of its windows."""
        components = measure_components(sample, noises, blurs, request.subtracted)
        prior = request.prior or _chosen(sample, noises, components, placement, blurs, request)
        if isinstance(prior.instance, RichardsonLucy) and (request.tile or sample.windows[1:]):
            prior = _same_count_in_all_tiles(prior, sample, components[0], placement, request)
        rotated = None
        if prior.name in _SIGN_BLIND and (rotation := Rotation.of(sample.windows, noises)):
            mixed = Sample(sample.regions, [rotation.apply(window) for window in sample.windows])
            # Demosaicing and compression leave the channels' noise correlated, so it is read anew.
            given = request.noise
            fixed = given.read_noise is not None or bool(given.gain)
            unit = NoiseModel(
                None, 0.0, 1.0 if fixed else None, given.correlation, given.blur_error
            )
            responses = [blur.response for blur in blurs]
            noises = measure_noise(mixed, responses, replace(request, noise=unit, photons=False))
            rotated = (
                rotation,
                [
                    replace(each, statistics=replace(each.statistics, floor=None))
                    for each in measure_components(mixed, noises, blurs, subtracted=False)
                ],
            )
        return cls(request, prior, screens, components, rotated, sample.precision, trust)

    @property
    def planes(self) -> tuple[int, int]:
        """The numbers of scenes and of channels."""
        channels = self.components[-1].channel + 1
        return len(self.components) // channels, channels

    def restore(self, pixels: Pixels, placement: Placement, report: Report) -> Restored:
        """Restore data in memory."""
        with single_threaded_blas():
            bad = self.screens(pixels)
            pixels = pixels.without(bad)
            rotation, components = self.rotated or (None, self.components)
            mixed = rotation.apply(pixels) if rotation else pixels
            blurs, faults = placement.blurs(self.precision), []
            images, residuals, noisy = [], {}, False
            for done, component in enumerate(components):
                planes, unit = component.planes(mixed), component.statistics.unit
                if not any(plane.weights.any() for plane in planes):
                    ground = unit * component.statistics.ground
                    images.append(np.full(blurs[0].scene_shape, ground, pixels.values.dtype))
                    continue
                share = part_of(report, done, len(components))
                problem, picture, fault = self._solve(component, planes, blurs, share)
                for frame, misses in zip(
                    component.frames, problem.residuals(picture.scene), strict=True
                ):
                    residuals[frame, component.channel] = unit * misses
                image = picture.at(self.request.resolution)
                if self.trust < 1 and blurs[0].response.keeps_level:
                    cautious = denoised(component.problem(planes, blurs, 1.0))
                    image = cautious + self.trust * (image - cautious)
                images.append((unit * image).astype(pixels.values.dtype, copy=False))
                noisy |= picture.noisy
                faults += [fault] if fault else []
                del problem, picture, image
        stacked = np.reshape(images, (*self.planes, *blurs[0].scene_shape))
        residual = np.zeros_like(pixels.values)
        for plane, misses in residuals.items():
            residual[plane] = misses
        if rotation:
            stacked, residual = rotation.undo(stacked), rotation.undo(residual)
        for index, component in zip(np.ndindex(self.planes), self.components, strict=True):
            floor = component.statistics.floor
            if floor is not None and not self.request.is_minimiser:
                floor *= component.statistics.unit
                if noisy:  # The noise in the image may go as low as that in the data.
                    lowest = min(float(plane.values.min()) for plane in component.planes(pixels))
                    floor = min(floor, lowest / blurs[0].response.gain)
                stacked[index] = lift_to(stacked[index], floor)
        return Restored(stacked[trailing(blurs[0].frame)].copy(), residual, bad, faults)

    def _solve(
        self, component: Component, planes: list[Pixels], blurs: list[PlacedBlur], report: Report
    ) -> tuple[SceneProblem, Picture, str | None]:
        """The prior's answer, or the safe one together with what was wrong."""
        problem = component.problem(planes, blurs, self.request.strength, report)
        picture = checked_picture(self.prior, problem)
        fault = range_fault(problem, picture.scene)
        if fault is None and self._must_fit:
            fault = fit_fault(problem, picture.scene)
        if fault is None:
            return problem, picture, None
        fault = f"the result of the prior {self.prior.name!r} {fault}"
        if not self.request.fall_back:
            return problem, picture, fault
        problem = component.problem(planes, blurs, 1.0)
        scene = mildly_sharpened(problem)
        remedy = "so it was replaced by a mild one; check the PSF, or pass fall_back=False"
        return problem, Picture(scene, scene), f"{fault}, {remedy}"

    @property
    def _must_fit(self) -> bool:
        """A caller who sets the penalty, or makes it stronger, has chosen the fit."""
        return not self.request.is_minimiser and self.request.strength <= 1


def _chosen(
    sample: Sample,
    noises: Sequence[Sequence[Noise]],
    components: list[Component],
    placement: Placement,
    blurs: list[PlacedBlur],
    request: Request,
) -> Resolved:
    """Hidden pixels cannot see a blur's error, so they would favour the prior that least heeds it.

    The trials therefore take a stated error for no larger than the usual one.
    """
    response, error = blurs[0].response, max(noise.blur_error for noise in components[0].noises)
    if (request.noise.blur_error or 0) > (usual := usual_blur_error(response)):
        noises = [[replace(noise, blur_error=usual) for noise in frame] for frame in noises]
        components = measure_components(sample, noises, blurs, request.subtracted)
    return choose_prior(sample, components, placement, response, error)


def _same_count_in_all_tiles(
    prior: Resolved, sample: Sample, component: Component, placement: Placement, request: Request
) -> Resolved:
    """Richardson-Lucy with the count of the richest window, since unequal counts leave seams."""
    planes = [component.planes(window) for window in sample.windows]
    richest = int(np.argmax([np.std(frames[0].values) for frames in planes]))
    blurs = placement.cut(sample.regions[richest]).blurs(np.float64)
    problem = component.problem(
        [p.astype(np.float64) for p in planes[richest]], blurs, request.strength
    )
    return replace(prior, instance=RichardsonLucy(prior.instance.count(problem)))


def _others(count: int) -> str:
    return f" (and likewise in {count} more of its planes or tiles)" if count else ""

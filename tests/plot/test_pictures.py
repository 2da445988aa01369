import base64
import io
from html.parser import HTMLParser

import numpy as np
import PIL.Image
import pytest
from matplotlib.figure import Figure

import opframe
from opframe import plot


def blurs(rng, dims, count=4):
    shapes = (2, *(5, 7, 3)[: len(dims)]), (2, *dims)
    return [opframe.ProductConvolution(*map(rng.random, shapes)) for _ in range(count)]


def h_matrices():
    points = np.linspace(0, 1, 64)[:, None]
    kernels = (1 / (np.abs(points - points.T) + shift) for shift in (0.1, 0.2, 0.4))
    return [opframe.HMatrix.from_dense(kernel, points, leaf_size=8) for kernel in kernels]


FAMILIES = {
    "1-D": lambda rng: blurs(rng, (30,)),
    "2-D": lambda rng: blurs(rng, (12, 20)),
    "3-D": lambda rng: blurs(rng, (6, 8, 9)),
    "one PSF": lambda rng: [opframe.ProductConvolution.from_psf(rng.random((3, 3)), (9, 9))],
    "complex low-rank": lambda rng: [
        opframe.LowRank(rng.random((9, 1)) + 1j, rng.random((7, 1))) for _ in range(3)
    ],
    "H-matrix": lambda rng: h_matrices(),
}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def pictures(self):
        sources = [found["src"] for tag, found in self.tags if tag == "img"]
        payloads = (source.removeprefix("data:image/png;base64,") for source in sources)
        return [PIL.Image.open(io.BytesIO(base64.b64decode(data))) for data in payloads]


@pytest.mark.parametrize("kind", FAMILIES)
def test_the_report_copes_with_every_kind_of_model(tmp_path, rng, kind):
    family = FAMILIES[kind](rng)
    model = opframe.fit(family, tol=0.25)
    plot.report(model, tmp_path / "page.html")
    page = Page(tmp_path / "page.html")
    assert len(page.pictures()) == 3 + isinstance(family[0], opframe.ProductConvolution)
    assert f"{model.error:.3g}" in page.text


def test_the_report_is_self_contained_and_names_stay_text(tmp_path, rng):
    names = ["<script>alert(1)</script>", r"$\nonsense$ & co", '"><b>', "測定"]
    family = blurs(rng, (12, 20))
    model = opframe.fit(family, rank=2, names=names)
    options = {
        "title": "</title><b>",
        "curve": opframe.left_out_error(family, [1, 2]),
        "projections": {"<i>new</i>": model.hull.project(family[1])},
        "images": tuple(rng.random((2, 12, 20))),
    }
    plot.report(model, tmp_path / "page.html", **options)
    page = Page(tmp_path / "page.html")
    assert all(name in page.text for name in [*names, "</title><b>", "<i>new</i>"])
    assert not {"script", "b", "i", "link", "a"} & {tag for tag, _ in page.tags}
    assert len(page.pictures()) == 5
    with pytest.raises(FileExistsError):
        plot.report(model, tmp_path / "page.html")


def test_the_error_curve_is_the_error_of_a_truncated_svd(rng):
    factors = [(rng.random((9, 2)), rng.random((7, 2))) for _ in range(3)]
    model = opframe.fit([opframe.LowRank(*pair) for pair in factors], rank=2)
    ranks, errors = plot.error_curve(model, figure=Figure()).axes[0].lines[0].get_data()
    values = np.linalg.svd(np.hstack([left @ right.T for left, right in factors]))[1]
    assert list(ranks[:5]) == [1, 2, 3, 4, 5]
    expected = [np.linalg.norm(values[rank:]) / np.linalg.norm(values) for rank in range(1, 6)]
    np.testing.assert_allclose(errors[:5], expected)


def test_the_basis_is_drawn_in_array_order(rng):
    psf, ramp = rng.random((3, 5)), np.linspace(1, 2, 40)[:, None] * np.ones(30)
    model = opframe.fit([opframe.ProductConvolution([psf], [ramp])], rank=1)
    kernel, weights = (a.images[0].get_array() for a in plot.basis(model, figure=Figure()).axes)
    np.testing.assert_allclose(kernel, psf / np.linalg.norm(psf))
    np.testing.assert_allclose(weights[-1] / weights[0], 2)


def test_the_field_shows_each_psf_in_its_place_with_its_width():
    squared = np.add.outer(*[np.arange(-12, 13) ** 2] * 2)
    sigmas = np.array([[1.5, 2.0], [2.5, 3.0]])
    psfs = np.exp(-squared / (2 * sigmas[..., None, None] ** 2))
    blur = opframe.ProductConvolution.from_psf_grid(psfs, [(0, 49), (0, 79)], (50, 80))
    panels = plot.psf_field(blur, 2, figure=Figure()).axes
    widths = [float(panel.texts[0].get_text().split()[0]) for panel in panels]
    np.testing.assert_allclose(widths, 2.355 * sigmas.ravel(), rtol=0.01)
    assert (panels[3].get_xlabel(), panels[2].get_ylabel()) == ("column 79", "row 49")


def test_the_hull_of_three_samples_keeps_their_distances(rng):
    factors = [(rng.random((9, 1)), rng.random((7, 1))) for _ in range(3)]
    model = opframe.fit([opframe.LowRank(*pair) for pair in factors], rank=3)
    figure = plot.hull(model, [0.5, 0.5, 0], figure=Figure())
    points, star = (figure.axes[0].lines[index].get_xydata() for index in (0, -1))
    matrices = np.array([(left @ right.T).ravel() for left, right in factors])
    matrices /= np.sqrt(np.mean(np.sum(matrices**2, axis=1)))
    sides = [np.linalg.norm(rows - np.roll(rows, 1, axis=0), axis=1) for rows in (points, matrices)]
    np.testing.assert_allclose(*sides)
    np.testing.assert_allclose(star[0], points[:2].mean(axis=0))
    with pytest.raises(ValueError, match="3 weights"):
        plot.hull(model, [1.0], figure=Figure())


@pytest.mark.parametrize("shape", [(8, 9), (8, 9, 3), (4, 8, 9)])
def test_before_and_after_share_a_scale(rng, shape):
    before = rng.random(shape)
    panels = plot.before_after(before, before / 2, figure=Figure()).axes
    first, second = (panel.images[0].get_array() for panel in panels)
    assert first.shape[:2] == (8, 9)
    assert first.max() == 1
    assert second.max() < 0.55
    with pytest.raises(ValueError, match="one shape"):
        plot.before_after(before, before[1:])

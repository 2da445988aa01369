import json
import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.ndimage
from restore.finding import find
from restore.scenes import degrade, gaussian, photograph, stationary_model

import opframe

PSF = gaussian((1.2, 1.2), 19)


@pytest.fixture(scope="module")
def model():
    return stationary_model([gaussian((w, w), 19) for w in np.linspace(0.9, 2.6, 10)], (64, 64))


def soft(name):
    return scipy.ndimage.gaussian_filter(photograph(name, 150), 1.5)


@pytest.fixture(scope="module")
def scenes():
    return opframe.learn_scenes([soft(name) for name in ("astronaut", "chelsea", "coffee")])


@pytest.mark.filterwarnings("ignore::opframe.OpframeWarning")
def test_own_scenes_settle_a_soft_scene(model, scenes, rng):
    y = degrade(soft("camera"), PSF, 0.005, rng)[0]
    unaided, aided = find(y, model, 0.005), find(y, model, 0.005, scenes=scenes)
    assert unaided.widening(PSF) > 1.3
    assert aided.widening(PSF) == pytest.approx(1, abs=0.12)
    assert aided.error(PSF) < aided.diagnostics.blur_error


def test_scenes_may_be_images_statistics_or_their_file(model, rng, tmp_path):
    images = [photograph("astronaut", 100)]
    learnt = opframe.learn_scenes(images)
    learnt.save(tmp_path / "scenes.json")
    y = degrade(photograph("camera", 120), PSF, 0.005, rng)[0]
    first, *others = (
        find(y, model, 0.005, scenes=each).weights
        for each in (learnt, images, tmp_path / "scenes.json")
    )
    np.testing.assert_array_equal(others, [first, first])


def test_the_script_rebuilds_the_built_in_table(monkeypatch):
    folder = Path(__file__).parents[2] / "scripts"
    monkeypatch.syspath_prepend(folder)
    script = runpy.run_path(folder / "learn_scenes.py")
    assert script["is_current"](2, "galaxies")


@pytest.mark.parametrize(
    ("images", "error", "message"),
    [
        (np.ones((64, 64)), TypeError, r"write \[image\]"),
        ([], ValueError, "empty"),
        ([np.ones((64, 64))], ValueError, "constant"),
        ([np.eye(64), np.ones(99)], ValueError, r"images\[1\] has \(99,\)"),
        ([np.ones((64, 64, 3))], ValueError, "must be grey"),
        ([np.full((64, 64), np.nan)], ValueError, r"images\[0\] holds NaN"),
    ],
)
def test_bad_images_are_named(images, error, message):
    with pytest.raises(error, match=message):
        opframe.learn_scenes(images)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "other"}, "something else"),
        ({"version": 2}, "version 2"),
        ({"ndim": 3}, "coefficients"),
        ({"mean": [np.nan] * 16}, "NaN"),
        ({"deviations": [0] * 16}, "not positive"),
    ],
)
def test_a_damaged_file_is_named(scenes, tmp_path, change, message):
    scenes.save(path := tmp_path / "scenes.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(
        ValueError, match=f"scenes.json is not a file of scene statistics.*{message}"
    ):
        opframe.SceneStatistics.load(path)


def test_scenes_of_the_wrong_kind_are_refused(scenes):
    line = stationary_model([gaussian((1,)), gaussian((2,))], (99,))
    with pytest.raises(ValueError, match="scenes has 2 axes, but the blurs have 1"):
        find(np.arange(99.0), line, 1, scenes=scenes)
    with pytest.raises(TypeError, match="scenes must be a list"):
        find(np.arange(99.0), line, 1, scenes=3)

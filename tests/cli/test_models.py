"""fit, info, project, report and plugins, and how the command fails."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import PIL.Image
import pytest

import opframe
from opframe._cli import main


@pytest.mark.parametrize("command", main.commands)
def test_help_has_an_example(run, command):
    assert f"Examples:\n    opframe {command}" in run(command, "--help").stdout


def test_fit_reaches_the_error_of_a_truncated_svd(run, psfs):
    result = run.json("fit", "psfs.npy", "--rank", 2, 1, "-o", "model.npz")
    values = np.linalg.svd(psfs.reshape(4, -1), compute_uv=False)
    assert result["error"] == pytest.approx(np.linalg.norm(values[2:]) / np.linalg.norm(values))
    described = run.json("info", "model.npz")
    assert (described["rank"], described["stationary"]) == ([2, 1], True)
    assert described["widths"] == sorted(described["widths"])
    assert "psfs.npy[3]" in run("info", "model.npz").stdout


def test_tolerances(run, psfs):
    default = run.json("fit", "psfs.npy", "-o", "a.npz", "--left-out")
    loose = run.json("fit", "psfs.npy", "-o", "b.npz", "--tol", 0.3, "--workers", 1)
    assert default["error"] <= 0.01 < loose["error"] <= 0.3
    assert np.all(np.greater(default["left_out"]["left_out"], default["left_out"]["fitted"]))


def test_one_plain_psf_needs_no_option(run, psfs):
    np.save("one.npy", psfs[0])
    run("fit", "one.npy", "-o", "model.npz")
    np.testing.assert_allclose(opframe.load("model.npz").hull.operator([1]).psf_at((9, 9)), psfs[0])


def test_constraints_take_numbers_and_files(run, psfs):
    mask = np.zeros((13, 15), np.uint8)
    mask[3:10, 3:12] = 255
    PIL.Image.fromarray(mask).save("mask.png")
    constraints = ["--constraints", "support,mask=mask.png", "hierarchical,levels=1"]
    result = run.json("fit", "psfs.npy", "--rank", 2, 1, *constraints, "-o", "model.npz")
    assert result["constraints"] == ["support", "hierarchical"]
    used = opframe.load("model.npz").subspace.E.any(axis=1)
    np.testing.assert_array_equal(used, mask.ravel() > 0)


def test_unequal_sums_are_pointed_out(run, psfs):
    np.save("counts.npy", psfs * np.array([1, 10, 100, 1000])[:, None, None])
    arguments = ["fit", "counts.npy", "--axes", "NYX", "-o", "model.npz", "--overwrite"]
    assert "--normalize" in run.json(*arguments)["warnings"][0]
    assert run.json(*arguments, "--normalize")["warnings"] == []


def test_suspicious_psfs_are_pointed_out(run, psfs):
    for name, psf, advice in [
        ("corner", np.fft.ifftshift(psfs[0]), "fftshift it"),
        ("pedestal", psfs[0] + 0.05, "background"),
    ]:
        np.save(name, psf)
        (warning,) = run.json("fit", f"{name}.npy", "-o", f"{name}.npz")["warnings"]
        assert advice in warning


def test_project_recovers_a_mixture(run, psfs):
    run("fit", "psfs.npy", "--rank", 4, 1, "-o", "model.npz")
    np.save("new.npy", 0.25 * psfs[0] + 0.75 * psfs[3])
    (found,) = run.json("project", "model.npz", "new.npy")["projections"]
    np.testing.assert_allclose(found["weights"], [0.25, 0, 0, 0.75], atol=1e-6)
    assert found["hull_distance"] < 1e-6
    assert "0.75 of psfs.npy[3]" in run("project", "model.npz", "new.npy").stdout


def test_a_varying_blur_on_a_stationary_model_is_pointed_out(run, psfs):
    run("fit", "psfs.npy", "-o", "model.npz")
    np.savez("grid.npz", psfs=psfs, rows=[0, 999], cols=[0, 999])
    assert "--dims" in run.json("project", "model.npz", "grid.npz")["warnings"][0]


def test_a_model_that_holds_no_blurs(run, psfs, rng):
    family = [opframe.LowRank(rng.random((9, 2)), rng.random((7, 2))) for _ in range(3)]
    opframe.fit(family, rank=2).save("model.npz")
    assert "low-rank" in run("info", "model.npz").stdout
    assert "is an opframe model" in run.error("fit", "model.npz", "-o", "other.npz")
    assert "low-rank model" in run.error("project", "model.npz", "psfs.npy")


def test_outputs_are_replaced_only_when_asked_and_inputs_never(run, psfs):
    Path("model.npz").write_text("mine")
    assert "--overwrite" in run.error("fit", "psfs.npy", "-o", "model.npz")
    run.error("fit", "psfs.npy", "--rank", 9, 9, "-o", "model.npz", "--overwrite")
    assert Path("model.npz").read_text() == "mine"
    run("fit", "psfs.npy", "-o", "model.npz", "--overwrite")
    assert "one of the inputs" in run.error("report", "model.npz", "-o", "model.npz", "--overwrite")
    assert len(opframe.load("model.npz").hull) == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit absent.npy -o m.npz", "absent.npy: no such file"),
        ("fit . -o m.npz", "is a folder"),
        ("fit notes.txt -o m.npz", "notes.txt: not a NumPy"),
        ("fit psfs.npy -o absent/m.npz", "folder does not exist"),
        ("fit psfs.npy", "Missing option '-o' / '--output'. See 'opframe fit --help'"),
        ("fit psfs.npy -o m.npz --rank 2 1 --tol 0.1", "either --rank or --tol"),
        ("fit psfs.npy -o m.npz --rank 2 3", "too large"),
        ("fit psfs.npy -o m.npz --dims big", "whole numbers"),
        ("fit psfs.npy -o m.npz --constraints round orthogonal", "the choices are"),
        ("fit psfs.npy -o m.npz --constraints support,radius=2 orthogonal", "its options are"),
        ("fit psfs.npy -o m.npz --size 9", "need --beads"),
        ("fit psfs.npy -o m.npz --beads", "choose with --axes"),
        ("fit two.npz -o m.npz", "a (13×15), b (13×15); choose with --key"),
        ("fit counts.npy -o m.npz", "choose with --axes: NYX"),
        ("fit photo.npy -o m.npz", "for beads or stars use --beads"),
        ("info psfs.npy", "psfs.npy"),
        ("sharpen", "No such command"),
    ],
)
def test_errors_are_one_helpful_line(run, psfs, rng, arguments, message):
    Path("notes.txt").write_text("not an image")
    np.savez("two.npz", a=psfs[0], b=psfs[1])
    np.save("counts.npy", 1000 * psfs)
    np.save("photo.npy", rng.random((150, 150)))
    assert message in run.error(*arguments.split())
    assert not Path("m.npz").exists()


def test_a_name_cannot_steer_the_terminal(run, psfs):
    family = [opframe.ProductConvolution.from_psf(psfs[0], (20, 20))]
    opframe.fit(family, rank=1, names=["a\x1b]0;title\x07"]).save("model.npz")
    assert r"a\x1b]0;title\x07" in run("info", "model.npz").stdout


def test_a_missing_extra_is_named(run, psfs, monkeypatch):
    run("fit", "psfs.npy", "-o", "model.npz")
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "'plot' extra" in run.error("report", "model.npz")


def test_plugins_lists_providers_options_and_failures(tmp_path):
    record = tmp_path / "broken-1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: broken\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text("[opframe]\nbroken = no_such_module\n")
    command = [sys.executable, "-m", "opframe", "plugins"]
    listing = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    working, failed = listing.stdout.split("Failed to load")
    assert all(word in working for word in ("support", "opframe", "mask=None", "fista"))
    assert "broken" in failed
    assert "no_such_module" in failed

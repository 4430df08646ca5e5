"""The flags of denoise that read or write files of their own, and those that filter again."""

import numpy as np
import pytest


@pytest.fixture
def sigmas():
    return np.tile(np.linspace(3, 20, 128, dtype="f4"), (128, 1))


def test_saved_noise_and_residual_show_what_was_found_and_removed(cli, sigmas):
    noisy = 100 + sigmas * np.random.default_rng(0).standard_normal(sigmas.shape, "f4")
    np.save("in.npy", noisy)
    cli.run("denoise", "in.npy", "out.npy", "--save-noise", "n.npy", "--save-residual", "r.npy")
    np.testing.assert_allclose(np.load("r.npy"), noisy - np.load("out.npy"), atol=1e-3)
    assert np.median(np.load("n.npy") / sigmas) == pytest.approx(1, abs=0.1)
    report = cli.json("denoise", "in.npy", "again.npy", "--noise-map", "n.npy")
    assert report["parameters"]["noise_varies"]
    assert np.abs(np.load("again.npy") - np.load("out.npy")).mean() < 0.1


def test_a_saved_file_may_replace_no_other(cli, sigmas):
    np.save("in.npy", sigmas)
    for flags in ["--save-noise", "in.npy"], ["--save-noise", "x.npy", "--save-residual", "x.npy"]:
        assert "would overwrite" in cli.run("denoise", "in.npy", "out.npy", *flags, status=2).stderr


def test_sigma_range_is_chosen_and_the_result_assessed(cli):
    clean = np.kron([[0, 100], [200, 50]], np.ones((64, 64)))
    np.save("in.npy", clean + np.random.default_rng(1).normal(0, 10, clean.shape))
    flags = "--sigma-space", 1, "--sigma-range", "auto", "--assess"
    report = cli.json("bilateral", "in.npy", "out.npy", *flags)
    error = np.sqrt(np.mean((np.load("out.npy") - clean) ** 2))
    assert error < 4
    assert report["assessment"]["rmse"] == pytest.approx(error, rel=0.12)

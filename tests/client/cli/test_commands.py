import json
import os
import pty
import subprocess
from pathlib import Path

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import ndimage
from skimage import metrics


def bilateral(image, guide, sigma_space, sigma_range, radius):
    """The definition, for arrays of rows by columns by channels."""
    image, guide = image.astype(float), guide.astype(float)
    margin = ((radius, radius), (radius, radius), (0, 0))
    wide_image, wide_guide = np.pad(image, margin, "reflect"), np.pad(guide, margin, "reflect")
    total, weights = 0, 0
    for y, x in np.ndindex(2 * radius + 1, 2 * radius + 1):
        window = np.s_[y : y + image.shape[0], x : x + image.shape[1]]
        distance = (((wide_guide[window] - guide) / sigma_range) ** 2).sum(-1, keepdims=True)
        distance += ((y - radius) ** 2 + (x - radius) ** 2) / sigma_space**2
        total, weights = (
            total + np.exp(-distance / 2) * wide_image[window],
            weights + np.exp(-distance / 2),
        )
    return total / weights


def test_bilateral_with_both_guides_follows_the_definition(cli, noise):
    image, guide, depth = noise(12, 14, 3), noise(12, 14, 2), noise(12, 14)
    for name, array in {"image": image, "guide": guide, "depth": depth}.items():
        np.save(name, array)
    flags = "--sigma-space 2 --sigma-range 30,50 --radius 3 --guide guide.npy --method exact"
    flags += " --extra-guide depth.npy --extra-sigma 40 --dtype float32"
    cli.run("bilateral", "image.npy", "out.npy", *flags.split())
    expected = bilateral(image, np.dstack([guide, depth]), 2, np.array([30, 50, 40]), 3)
    assert_allclose(np.load("out.npy"), expected, atol=0.01)


@pytest.mark.parametrize(
    ("opencv", "flags"),
    [
        (
            lambda image: cv2.bilateralFilter(image, 13, 40, 2),
            "bilateral --sigma-space 2 --radius 6 --sigma-range 40",
        ),
        (
            lambda image: cv2.fastNlMeansDenoising(image, None, 30, 7, 21),
            f"nlm --pca-dims 0 --sigma-range {30 * 7 / 2**0.5}",
        ),
    ],
    ids=["bilateral", "nlm"],
)
def test_the_documented_conversion_matches_opencv(cli, noise, opencv, flags):
    # OpenCV's NLM drops weights under 0.001, which a higher step would give.
    image = noise(40, 40) + 30 * np.tri(40, dtype="uint8")
    np.save("in.npy", image)
    cli.run(*flags.split(), "in.npy", "out.npy", "--method", "exact")
    assert_allclose(np.load("out.npy"), opencv(image).astype(int), atol=1)


def test_denoise_removes_the_noise_that_info_finds(cli):
    clean = np.kron([[0, 100], [200, 50]], np.ones((48, 48)))
    np.save("in.npy", clean + np.random.default_rng(1).normal(0, 10, clean.shape))
    assert cli.json("info", "in.npy")["noise_sigma"] == pytest.approx([10], rel=0.1)
    assert "denoise, noise " in cli.run("denoise", "in.npy", "out.npy").stderr
    assert (np.load("out.npy") - clean).std() < 5


def test_info_and_denoise_name_the_kind_of_noise(cli):
    clean = np.kron([[3, 100], [200, 30]], np.ones((64, 64)))
    counts = np.random.default_rng(1).poisson(clean).astype("uint16")
    np.save("in.npy", counts)
    facts = cli.json("info", "in.npy")
    assert facts["noise_model"] == ["poisson"]
    assert facts["noise_summary"] in cli.run("denoise", "in.npy", "out.npy").stderr
    counts[20, 20] = 60000
    np.save("in.npy", counts)
    report = cli.json("denoise", "in.npy", "out.npy", "--noise-model", "white", "--despike")
    assert report["parameters"]["noise"][0]["model"] == "white"
    assert np.load("out.npy")[20, 20] < 10


def test_json_is_the_report_alone_and_the_summary_has_two_lines(cli, noise):
    np.save("in.npy", noise(20, 24, 3))
    flags = "--sigma-range 200 --patch-radius 1 --search-radius 2 --pca-dims 4 --peak 99 --json"
    done = cli.run("nlm", "in.npy", "out.npy", *flags.split())
    report = json.loads(done.stdout)
    assert report["error"]["peak"] == 99
    assert report["timing"]["compute_seconds"] > 0
    parameters = report["parameters"]
    assert (parameters["patch_radius"], parameters["radius"], parameters["pca_dims"]) == (
        1,
        [2, 2],
        4,
    )
    first, second = done.stderr.splitlines()
    assert first == "in.npy (20x24x3 uint8, axes yxc assumed) -> out.npy"
    assert second.startswith("nlm, sigma_range 200")


@pytest.mark.parametrize(
    ("axes", "blurred"), [("zyx", (1, 1, 1)), ("yxc", (1, 1, 0)), ("cyx", (0, 1, 1))]
)
def test_declared_axes_are_obeyed_and_echoed(cli, noise, axes, blurred):
    array = noise(8, 8, 4, dtype="float32")
    np.save("in.npy", array)
    assert f"axes {axes})" in cli.smooth("in.npy", "out.npy", "--axes", axes)
    expected = ndimage.gaussian_filter(array, blurred, mode="mirror", truncate=3)
    assert_allclose(np.load("out.npy"), expected, atol=0.01)


def test_a_bare_guide_is_read_to_match_the_input(cli, noise):
    np.save("in.npy", noise(5, 6, 7, 2))
    np.save("guide.npy", noise(5, 6, 7))
    assert_array_equal(cli.read("in.npy", "--guide", "guide.npy"), np.load("in.npy"))


def test_nodata_and_pass_through_channels_are_left_alone(cli, noise):
    array = noise(9, 9, 4, dtype="int16")
    array[4, 4] = -9999
    out = cli.smoothed(array, "--nodata", -9999, "--pass-through", "1-2")
    assert_array_equal(out[..., 1:3], array[..., 1:3])
    assert_array_equal(out < 0, array < 0)
    assert out[:4, :, 3].std() < array[:4, :, 3].std() / 2


@pytest.mark.parametrize("sigma_range", [1e-4, 1e6])
def test_a_sigma_range_far_from_the_data_gets_a_warning(cli, noise, sigma_range):
    np.save("in.npy", noise(32, 32))
    done = cli.run(
        "bilateral", "in.npy", "out.npy", "--sigma-space", 2, "--sigma-range", sigma_range
    )
    assert "warning: sigma_range" in done.stderr


def test_a_server_gives_the_same_bytes(cli, noise):
    np.save("in.npy", noise(40, 50, 3))
    command = [cli.server, "--listen", "127.0.0.1:0", "--metrics-listen", "off"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            events = map(json.loads, server.stderr)
            address = next(event for event in events if event["event"] == "listening")["address"]
            cli.smooth("in.npy", "remote.npy", "--server", address)
        finally:
            server.kill()
    cli.smooth("in.npy", "embedded.npy", "--threads", 1)
    assert Path("remote.npy").read_bytes() == Path("embedded.npy").read_bytes()


def test_a_terminal_gets_a_progress_bar(cli, noise):
    np.save("in.npy", noise(64, 64))
    reader, terminal = pty.openpty()
    command = [cli.program, "bilateral", "in.npy", "out.npy", *map(str, cli.blur)]
    subprocess.run(command, stderr=terminal, check=True)
    os.close(terminal)
    with open(reader, "rb", buffering=0) as screen:
        assert b"%" in screen.read(4096)


def test_one_bad_file_does_not_stop_a_batch(cli, noise):
    images = {"a é.png": noise(9, 8), "c.png": noise(7, 6, 3)}
    for name, image in images.items():
        Image.fromarray(image).save(name)
    Path("b.png").write_text("not a picture")
    flags = (*cli.identity, "--out-dir", "new/out", "--out-format", "npy", "--json")
    done = cli.run("bilateral", "a é.png", "b.png", "c.png", *flags, status=2)
    assert "b.png" in done.stderr
    assert "1 of 3 inputs failed" in done.stderr
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert [line["input"] for line in lines] == list(images)
    for line in lines:
        assert_array_equal(np.load(line["output"]), images[line["input"]])


def test_a_batch_overwrites_neither_an_input_nor_its_own_output(cli, noise):
    for folder in "ab":
        Path(folder).mkdir()
        np.save(f"{folder}/x.npy", noise(6, 6))
    original = Path("a/x.npy").read_bytes()
    done = cli.run("bilateral", "a/x.npy", *cli.blur, "--out-dir", "a/", status=2)
    assert "would replace an input" in done.stderr
    done = cli.run("bilateral", "a/x.npy", "b/x.npy", *cli.identity, "--out-dir", "c", status=2)
    assert "already the output of a/x.npy" in done.stderr
    assert Path("a/x.npy").read_bytes() == original
    assert_array_equal(np.load("c/x.npy"), np.load("a/x.npy"))


def test_the_preview_shows_before_and_after_at_the_middle_slice(cli):
    volume = np.zeros((3, 40, 40), "uint8")
    volume[1] = np.indices((40, 40)).sum(0) % 2 * 200
    np.save("in.npy", volume)
    flags = "--axes zyx --sigma-space 0,2,2 --sigma-range 1e5 --preview preview.png"
    cli.run("bilateral", "in.npy", "out.npy", *flags.split())
    preview = np.array(Image.open("preview.png"))
    before, after, _ = (third[100:400, 100:400] for third in np.array_split(preview, 3, axis=1))
    assert set(before.flat) == {0, 200}
    assert set(after.flat) == {100}


@pytest.mark.parametrize("shape", [(1, 1), (300,), (3, 900), (900, 3, 2), (30, 20, 40)])
def test_any_shape_has_a_preview(cli, noise, shape):
    array = noise(*shape, dtype="float32")
    array.flat[0] = np.nan
    cli.smoothed(array, "--preview", "preview.png")
    assert Image.open("preview.png").width > 600


def test_info_reports_the_range_of_the_valid_samples(cli):
    np.save("in.npy", np.array([[[-5, 1], [np.nan, 2]], [[7, 3], [-99, 4]]], "float32"))
    facts = cli.json("info", "in.npy", "--nodata", -99)
    expected = {"axes": "yxc", "shape": [2, 2], "channels": 2, "dtype": "float32"}
    expected |= {"min": -5, "max": 7, "nodata": -99, "missing_samples": 2}
    assert {name: facts[name] for name in expected} == expected


def test_info_works_without_its_server(cli, noise):
    np.save("in.npy", noise(4, 5))
    done = cli.run("info", "in.npy", "--server", "unix:absent.sock", "--retries", 0)
    assert "uint8" in done.stdout
    assert "noise is not estimated" in done.stderr


@pytest.mark.parametrize(("axes", "shape"), [("yxc", (30, 40, 5)), ("zyxc", (12, 14, 16, 2))])
def test_compare_agrees_with_scikit_image(cli, noise, axes, shape):
    a = noise(*shape, dtype="float64") + 1
    b = a + noise(*shape) * np.arange(1, shape[-1] + 1) / 10
    np.save("a.npy", a)
    np.save("b.npy", b)
    peak = np.percentile(a, 99.9) - np.percentile(a, 0.1)
    bands = zip(np.moveaxis(a, -1, 0), np.moveaxis(b, -1, 0), strict=True)
    cosines = (a * b).sum(-1) / np.linalg.norm(a, axis=-1) / np.linalg.norm(b, axis=-1)
    expected = {
        "psnr_db": metrics.peak_signal_noise_ratio(a, b, data_range=peak),
        "mean_band_psnr_db": np.mean(
            [metrics.peak_signal_noise_ratio(*pair, data_range=peak) for pair in bands]
        ),
        "ssim": metrics.structural_similarity(
            a,
            b,
            data_range=peak,
            channel_axis=-1,
            gaussian_weights=True,
            use_sample_covariance=False,
        ),
        "spectral_angle_degrees": np.degrees(np.arccos(cosines.clip(max=1))).mean(),
        "max_error": abs(a - b).max(),
    }
    measured = cli.json("compare", "a.npy", "b.npy", "--axes", axes)
    assert {name: measured[name] for name in expected} == pytest.approx(expected)


def test_compare_skips_missing_samples_and_refuses_other_shapes(cli):
    np.save("a.npy", [[1.0, np.nan], [3, 4]])
    np.save("b.npy", [[1.0, 2], [3, 4]])
    np.save("c.npy", np.ones((2, 3)))
    measured = cli.json("compare", "a.npy", "b.npy")
    assert (measured["psnr_db"], measured["valid_samples"]) == ("Infinity", 3)
    assert "differ in shape" in cli.run("compare", "a.npy", "c.npy", status=2).stderr


@pytest.mark.parametrize("command", ["bilateral", "nlm", "denoise", "info", "compare"])
def test_help_has_examples(cli, command):
    assert f"Examples:\n  hdfilter {command} " in cli.run(command, "--help").stdout


def test_help_hides_flags_that_have_no_use_but_they_stay_accepted(cli, noise):
    shown = {name: cli.run(name, "--help").stdout for name in ("denoise", "nlm")}
    for flag in ("--guide", "--extra-sigma", "--border", "--method", "--whole-image"):
        assert (flag in shown["nlm"], flag in shown["denoise"]) == (True, False), flag
    assert all(flag in shown["denoise"] for flag in ("--noise-sigma", "--seed"))
    np.save("in.npy", noise(16, 16))
    cli.run("denoise", "in.npy", "out.npy", "--method=exact", "--target-psnr=40", "--landmarks=4")


@pytest.mark.parametrize(
    ("typed", "hint"),
    [
        ("bilaterl", ": did you mean 'bilateral'?"),
        ("denosie", ": did you mean 'denoise'?"),
        ("NLM", ": did you mean 'nlm'?"),
        ("comp", ": did you mean 'compare'?"),
        ("photo.png", ""),
    ],
)
def test_a_mistyped_command_gets_a_suggestion(cli, typed, hint):
    message = cli.run(typed, "in.png", "--json", status=2).stderr
    assert f"'{typed}' is not a command{hint}\n" in message


def test_the_summary_says_which_way_is_closer(cli, noise):
    np.save("in.npy", noise(40, 40))
    flags = ["--sigma-space=3", "--sigma-range=30", "--method=clustering"]
    assert "higher is closer" in cli.run("bilateral", "in.npy", "out.npy", *flags).stderr

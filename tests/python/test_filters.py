"""The filters' arguments and reports, against the definition and the CLI."""

import dataclasses
import json
import pickle
import subprocess
from importlib import resources
from pathlib import Path

import filter_pb2
import hdfilter
import numpy as np
import pytest
import support
from harness import run
from support import scene

IMAGE = scene(24, 31, 3)
GUIDES = {"guide": scene(24, 31, seed=1), "extra_guide": scene(24, 31, 2, seed=2)}
SIGMAS = {"sigma_space": 2, "sigma_range": 25}


def test_bilateral_is_the_definition(client):
    result = client.bilateral(IMAGE, 1.5, 20, method="exact")
    np.testing.assert_allclose(result.array, support.bilateral(IMAGE, 1.5, 20), atol=2e-3)
    report = result.report
    assert (report.operation, report.method, report.axes) == ("bilateral", "exact", "yxc")
    assert (report.shape, report.channels, report.valid_samples) == ((24, 31), 3, IMAGE.size)
    assert report.parameters.radius == (5, 5)
    assert (report.error.psnr_db, report.error.quantization) == (np.inf, None)
    assert sum(report.timing.stages.values()) == pytest.approx(report.timing.compute_seconds, 0.1)
    assert pickle.loads(pickle.dumps(result)).report == report


@pytest.mark.parametrize(
    ("operation", "arguments"),
    [
        ("bilateral", {"sigma_space": [1, 2], "sigma_range": [20, 30, 40], "radius": [2, 3]}),
        ("bilateral", {**SIGMAS, "range_kernel": "lorentz", "border": "clip", "dtype": "uint8"}),
        ("bilateral", {**SIGMAS, "sigma_space": 9, "target_psnr": 35, "peak": 300, "seed": 7}),
        ("bilateral", {**SIGMAS, **GUIDES, "extra_sigma": [15, 50], "nodata": IMAGE[3, 4, 0]}),
        (
            "bilateral",
            {
                **SIGMAS,
                **GUIDES,
                "extra_sigma": 30,
                "guide_nodata": GUIDES["guide"][5, 5],
                "extra_guide_nodata": GUIDES["extra_guide"][9, 9, 1],
            },
        ),
        (
            "bilateral",
            {**SIGMAS, "method": "nystrom", "landmarks": 5, "landmark_selection": "uniform"},
        ),
        ("bilateral", {**SIGMAS, "weights": GUIDES["guide"], "border": "wrap"}),
        ("bilateral", {**SIGMAS, "nodata": IMAGE[3, 4, 0], "fill": True}),
        ("bilateral", {**SIGMAS, "guide": scene(50, 93), "upsample": True}),
        ("nlm", {"sigma_range": 40}),
        ("nlm", {"sigma_range": 40, "patch_radius": [1, 2], "search_radius": [0, 5]}),
        ("nlm", {"sigma_range": 40, "method": "monte-carlo", "sample_ratio": 0.3, "seed": 3}),
        ("nlm", {"sigma_range": 40, "method": "monte-carlo", "whole_image": True}),
        ("nlm", {"sigma_range": 30, "patch_radius": 1, "search_radius": 4, "pca_dims": 0}),
        ("denoise", {}),
        ("denoise", {"noise_sigma": [4, 5, 6], "strength": 1.5}),
        ("denoise", {"noise_model": "speckle", "despike": True}),
    ],
)
@pytest.mark.filterwarnings("ignore:some pixels lack only some of their channels")
def test_arguments_mean_what_the_clis_flags_do(server, client, tmp_path, operation, arguments):
    flags = []
    for name, value in arguments.items():
        if np.ndim(value) > 1:
            np.save(tmp_path / name, value)
            value = tmp_path / f"{name}.npy"
        values = "" if value is True else "=" + ",".join(map(str, np.ravel(value).tolist()))
        flags.append(f"--{name.replace('_', '-')}{values}")
    paths = [tmp_path / "in.npy", tmp_path / "out.npy"]
    np.save(paths[0], IMAGE)
    done = run("hdfilter", operation, *paths, *flags, "--json", "--server", server.address)
    assert done.returncode == 0, done.stderr

    result = getattr(client, operation)(IMAGE, **arguments)
    assert result.array.tobytes() == np.load(paths[1]).tobytes()
    printed = json.loads(done.stdout)
    for name, value in dataclasses.asdict(result.report.parameters).items():
        if name == "noise":
            assert len(value) == len(printed["parameters"][name])
        elif name == "routes":
            assert list(value) == printed["parameters"][name]
        elif name == "noise_summary":
            assert value == printed["parameters"][name]
        else:
            np.testing.assert_allclose(value, printed["parameters"][name])
    assert result.report.error.peak == pytest.approx(printed["error"]["peak"])


def test_pass_through_and_alpha_channels_are_copied(client):
    rgba = np.dstack([IMAGE, np.ones((24, 31), np.float32)])
    rgba[10, 10] = [1e6, 1e6, 1e6, 0]
    result = client.bilateral(rgba, 1, 20, pass_through_channels=[1], alpha_channel=3).array
    np.testing.assert_array_equal(result[..., 1::2], rgba[..., 1::2])
    expected = IMAGE[..., ::2].copy()
    expected[10, 10] = np.nan
    expected = np.nan_to_num(support.bilateral(expected, 1, 20), nan=1e6)
    np.testing.assert_allclose(result[..., ::2], expected, atol=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sigma_range": [1, 2]}, "sigma_range has 2 values but the guide has 3 channels"),
        ({"sigma_range": "wide"}, "sigma_range is 'wide'"),
        ({"radius": 2.5}, "radius is 2.5"),
        ({"seed": -1}, "seed is -1"),
        ({"peak": [1, 2]}, r"peak is \[1, 2\]"),
        ({"border": "zero"}, "border is 'zero': it must be one of reflect, replicate, clip, wrap"),
        ({"method": "monte-carlo"}, "applies to nlm only"),
        ({"landmarks": 0}, "landmarks is 0"),
        ({"sample_ratio": 2}, "sample_ratio is 2"),
        ({"dtype": "complex64"}, "dtype is complex64: it must be one of uint8"),
        ({"channel_axis": 3}, "channel_axis is 3"),
        ({"guide": IMAGE[1:]}, r"guide has shape \(23, 31, 3\).*\(24, 31\)"),
        ({"guide": IMAGE.astype(complex)}, "guide has type complex128"),
        ({"guide_nodata": 0}, "there is no guide"),
        ({"timeout": 0}, "timeout is 0"),
        ({"image": np.zeros((0, 4))}, "must hold a pixel"),
        ({"image": np.zeros((2,) * 5)}, "the image has 5 axes"),
        ({"image": "photo.png"}, "must hold integers or floats"),
    ],
)
def test_a_bad_argument_is_a_value_error_that_names_it(client, arguments, message):
    with pytest.raises(ValueError, match=message) as raised:
        client.bilateral(**{"image": IMAGE, **SIGMAS, **arguments})
    copy = pickle.loads(pickle.dumps(raised.value))
    assert (type(copy), copy.code) == (hdfilter.InvalidArgumentError, "INVALID_ARGUMENT")


def test_a_misspelt_keyword_is_refused_with_a_hint(client):
    with pytest.raises(TypeError, match="'target_psnr_db': did you mean 'target_psnr'"):
        client.bilateral(IMAGE, 1, 20, target_psnr_db=40)


def test_the_servers_advice_is_a_warning_at_the_callers_line(client):
    with pytest.warns(hdfilter.FilterWarning, match="does almost nothing") as caught:
        report = client.bilateral(IMAGE, 1, 0.01).report
    assert (caught[0].filename, str(caught[0].message)) == (__file__, report.warnings[0])


def test_progress_rises_to_one(client, capsys):
    seen = []
    client.bilateral(scene(300, 300), 3, 20, progress=seen.append)
    assert seen == sorted(seen)
    assert seen[-1] == 1
    client.denoise(IMAGE, progress=True)
    assert capsys.readouterr().err.endswith("100%\n")


def test_the_packages_descriptor_is_the_proto(tmp_path):
    proto = Path(__file__).parents[2] / "proto"
    command = ["protoc", "-I", proto, "-o", tmp_path / "fresh", "hdfilter/v1/filter.proto"]
    subprocess.run(command, check=True)
    packaged = resources.files("hdfilter").joinpath("filter.binpb").read_bytes()
    assert packaged == (tmp_path / "fresh").read_bytes(), "run ./dev build, and commit the file"


@pytest.mark.parametrize(
    "name", ["Report", "Parameters", "ChannelNoise", "ErrorEstimate", "Timing", "Limits"]
)
def test_reports_have_every_field_of_the_api(name):
    ours = {field.name for field in dataclasses.fields(getattr(hdfilter, name))}
    assert ours == set(getattr(filter_pb2, name).DESCRIPTOR.fields_by_name) - {"calibration"}


def test_the_version_is_the_servers(client):
    assert client.server_info().version == hdfilter.__version__

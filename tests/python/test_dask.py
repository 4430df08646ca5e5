"""Blocks against the whole array, on a distributed cluster with two servers."""

import dataclasses
import math
import uuid
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import hdfilter
import hdfilter.dask
import numpy as np
import pytest
import xarray
import zarr
from cluster import cluster
from harness import Server, wait_for
from hdfilter.dask._reports import combine
from support import psnr, scene

CUBE = scene(5, 67, 61)
OPERATIONS = {
    "bilateral": {"sigma_space": 4, "sigma_range": 30},
    "nlm": {"sigma_range": 60, "patch_radius": 1, "search_radius": 5, "pca_dims": 6},
    "denoise": {},
}
# Rounding in float32, for values up to 200.
ROUNDING = 2e-3


@pytest.fixture(scope="module")
def replicas():
    with cluster(), Server() as first, Server() as second:
        yield [first, second]


@pytest.fixture(scope="module")
def addresses(replicas):
    return [each.address for each in replicas]


@pytest.fixture(scope="module")
def small_server(replicas):
    """Too small to calibrate on more than 4 MiB."""
    with Server("--memory-budget=16MiB", "--threads=1") as server:
        yield server.address


def requests_of(servers, request_id):
    lines = [line for server in servers for line in server.events("request")]
    return sum(line["request_id"] == request_id and line["status"] == "OK" for line in lines)


@pytest.mark.parametrize(
    ("channel_axis", "chunks"), [(0, (5, 9, 11)), (None, ((2, 3), (30, 4, 33), (2, 29, 30)))]
)
@pytest.mark.parametrize("operation", OPERATIONS)
def test_exact_in_chunks_thinner_than_the_window_is_the_whole(
    remote, addresses, operation, channel_axis, chunks
):
    options = {**OPERATIONS[operation], "channel_axis": channel_axis, "method": "exact"}
    whole = getattr(remote, operation)(CUBE, **options)
    chunked = da.from_array(CUBE, chunks)
    lazy = getattr(hdfilter.dask, operation)(chunked, server=addresses, **options)
    assert (lazy.array.chunks, lazy.array.dtype) == (chunked.chunks, CUBE.dtype)
    result = lazy.compute()
    np.testing.assert_allclose(result.array, whole.array, atol=ROUNDING)
    # Each block tests its residual on probes of its own.
    assert (result.report.residual is None) == (whole.report.residual is None)
    same = {"timing": None, "request_id": None, "residual": None}
    assert dataclasses.replace(result.report, **same) == dataclasses.replace(whole.report, **same)


@pytest.mark.parametrize(
    ("operation", "shape", "chunks", "options"),
    [
        *((name, CUBE.shape, (5, 34, 11), options) for name, options in OPERATIONS.items()),
        # Windows so wide that auto does not fall back on exact.
        ("bilateral", (3, 300, 280), (3, 150, 35), {"sigma_space": 15, "sigma_range": 40}),
        ("nlm", (1, 300, 280), (1, 150, 35), {"sigma_range": 150, "search_radius": 40}),
    ],
)
def test_auto_meets_its_target_along_the_seams_too(
    remote, addresses, operation, shape, chunks, options
):
    image = scene(*shape)
    exact = getattr(remote, operation)(image, channel_axis=0, method="exact", **options)
    chunked = da.from_array(image, chunks)
    lazy = getattr(hdfilter.dask, operation)(chunked, channel_axis=0, server=addresses, **options)
    result = lazy.compute()
    peak = exact.report.error.peak
    assert result.report.error.peak == peak
    assert result.report.error.psnr_db >= 50
    assert psnr(result.array, exact.array, peak) >= 50
    for axis in (1, 2):
        for edge in np.cumsum(chunked.chunks[axis][:-1]):
            ours, truth = (each.array.take([edge - 1, edge], axis) for each in (result, exact))
            assert psnr(ours, truth, peak) >= 50, (axis, edge)


@pytest.mark.parametrize("border", ["reflect", "replicate", "clip"])
def test_guides_borders_and_sigmas_by_axis_carry_over(remote, addresses, border):
    image = scene(40, 3, 50)
    options = {
        "sigma_space": [0.7, 5],
        "sigma_range": [20, 40],
        "guide": da.from_array(scene(40, 2, 50, seed=1), (13, 1, 50)),
        "extra_guide": scene(40, 50, seed=2),
        "extra_sigma": 25,
        "channel_axis": 1,
        "border": border,
        "method": "exact",
        "dtype": "float64",
    }
    result = hdfilter.dask.bilateral(da.from_array(image, 16), server=addresses, **options)
    whole = remote.bilateral(image, **options).array
    np.testing.assert_allclose(result.array.compute(), whole, atol=ROUNDING)


@pytest.mark.filterwarnings("ignore:some pixels lack only some of their channels")
@pytest.mark.parametrize("operation", OPERATIONS)
def test_a_band_masked_in_some_blocks_is_not_taken_for_empty(remote, addresses, operation):
    image = np.ma.masked_array(scene(120, 70, 3).astype(np.int16))
    image[:90, :, 1] = np.ma.masked
    options = {**OPERATIONS[operation], "method": "exact", "dtype": "float32"}
    whole = getattr(remote, operation)(image, **options).array
    chunked = da.from_array(image, (30, 35, 1), asarray=False)
    result = getattr(hdfilter.dask, operation)(chunked, server=addresses, **options).compute()
    np.testing.assert_array_equal(result.array.mask, image.mask)
    np.testing.assert_allclose(result.array.data, whole.data, atol=ROUNDING)


@pytest.mark.parametrize("operation", ["nlm", "denoise"])
def test_a_sampled_scene_has_no_seams_and_fits_a_small_server(remote, small_server, operation):
    image = scene(1100, 1000)
    options = {**OPERATIONS[operation], "method": "exact"}
    one, other = (
        getattr(hdfilter.dask, operation)(da.from_array(image, n), server=small_server, **options)
        for n in (-1, (300, 450))
    )
    result = one.compute()
    np.testing.assert_allclose(result.array, other.array.compute(), atol=ROUNDING)
    whole = getattr(remote, operation)(image, **options)
    assert result.report.shape == image.shape
    assert result.report.error.peak == pytest.approx(whole.report.error.peak, 0.05)
    assert psnr(result.array, whole.array, whole.report.error.peak) > 50
    if operation == "denoise":
        assert result.report.parameters.noise_sigma == pytest.approx([5], 0.1)


def test_photon_noise_and_spikes_are_removed_in_blocks_as_in_the_whole(remote, addresses):
    clean = np.kron([[3, 100], [200, 30]], np.ones((80, 80)))
    counts = np.random.default_rng(0).poisson(clean).astype(np.float32)
    counts[::31, ::37] = 900
    whole = remote.denoise(counts, despike=True)
    lazy = hdfilter.dask.denoise(da.from_array(counts, (71, 53)), despike=True, server=addresses)
    result = lazy.compute()
    assert [noise.model for noise in result.report.parameters.noise] == ["poisson"]
    np.testing.assert_allclose(result.array, whole.array, atol=ROUNDING)
    assert np.abs(result.array - clean)[::31, ::37].max() < 20


def test_stripes_are_removed_from_a_sampled_cube(small_server):
    random = np.random.default_rng(0)
    clean = np.linspace(50, 150, 700, dtype=np.float32)[:, None, None] + np.zeros((1, 160, 12))
    stripes = random.uniform(20, 50, (160, 12)) * (random.random((160, 12)) < 0.03)
    cube = (clean + stripes + random.normal(0, 5, clean.shape)).astype(np.float32)
    chunked = da.from_array(cube, (100, 60, 12))
    result = hdfilter.dask.denoise(chunked, channel_axis=-1, server=small_server).compute()
    assert "striped columns" in result.report.parameters.noise_summary
    assert np.abs((result.array - clean).mean(axis=0)).max() < 2


@pytest.mark.parametrize("hole", [np.nan, -9999])
def test_a_small_island_in_a_large_scene_is_found(remote, small_server, hole):
    image = np.full((1100, 900, 2), hole, np.float32)
    island = np.s_[1070:, 870:, 0]
    image[island] = scene(30, 30)
    options = {"sigma_space": 1, "sigma_range": 20, "nodata": hole, "method": "exact"}
    lazy = hdfilter.dask.bilateral(da.from_array(image, 500), server=small_server, **options)
    result = lazy.compute()
    assert result.report.valid_samples == 900
    np.testing.assert_allclose(result.array, remote.bilateral(image, **options).array, atol=1e-3)


def test_zarr_and_xarray_go_through_with_each_block_filtered_once(
    remote, replicas, addresses, tmp_path
):
    options = {"sigma_space": 1, "sigma_range": 30, "channel_axis": 0, "method": "exact"}
    whole = remote.bilateral(CUBE, **options).array
    da.from_array(CUBE, (1, 20, 31)).to_zarr(str(tmp_path / "in"))
    name = uuid.uuid4().hex
    source = zarr.open(str(tmp_path / "in"), mode="r")
    cube = xarray.DataArray(da.from_zarr(source), dims=["band", "y", "x"])
    lazy = hdfilter.dask.bilateral(cube, server=addresses, request_id=name, **options)
    assert lazy.to_zarr(str(tmp_path / "out")).valid_samples == CUBE.size
    np.testing.assert_allclose(zarr.open(str(tmp_path / "out"), mode="r")[:], whole, atol=ROUNDING)
    # One to calibrate, and 4 x 2 blocks.
    assert wait_for(lambda: (n := requests_of(replicas, name)) >= 9 and n) == 9
    assert all(requests_of([each], name) for each in replicas)

    lazy = hdfilter.dask.bilateral(source, server=hdfilter.Client(addresses), **options)
    np.testing.assert_allclose(cube.copy(data=lazy.array).values, whole, atol=ROUNDING)


def test_a_server_killed_half_way_changes_nothing(replicas):
    image = da.from_array(scene(480, 480, 3), (80, 80, 3))
    with Server() as survivor, Server() as victim, ThreadPoolExecutor() as threads:
        options = {"server": [survivor.address, victim.address]}
        expected = hdfilter.dask.denoise(image, **options).compute()
        lazy = hdfilter.dask.denoise(image, request_id="second", **options)
        running = threads.submit(lazy.compute)
        wait_for(lambda: requests_of([victim], "second") >= 6)
        victim.process.kill()
        result = running.result()
    assert requests_of([victim], "second") < 18 < requests_of([survivor], "second")
    assert result.array.tobytes() == expected.array.tobytes()
    assert result.report.valid_samples == image.size


@pytest.mark.parametrize("scheduler", ["threads", "distributed"])
def test_no_server_is_needed(remote, replicas, scheduler):
    with dask.config.set(scheduler=scheduler):
        result = hdfilter.dask.denoise(da.from_array(CUBE[0, 0], 30), threads=1).compute()
    np.testing.assert_allclose(result.array, remote.denoise(CUBE[0, 0]).array, atol=ROUNDING)


def test_mistakes_and_advice_come_at_the_call(addresses):
    with pytest.raises(hdfilter.InvalidArgumentError, match="sigma_range has 2 values"):
        hdfilter.dask.bilateral(CUBE, 1, [1, 2], server=addresses)
    with pytest.raises(hdfilter.InvalidArgumentError, match="whole_image"):
        hdfilter.dask.nlm(CUBE, 9, method="monte-carlo", whole_image=True, server=addresses)
    with pytest.warns(hdfilter.FilterWarning, match="does almost nothing") as caught:
        lazy = hdfilter.dask.bilateral(da.from_array(CUBE[0], 20), 1, 0.01, server=addresses)
    assert lazy.report.compute().warnings == (str(caught[0].message),)
    with pytest.warns(hdfilter.FilterWarning, match="seams may show"):
        hdfilter.dask.bilateral(CUBE[0], 1, 30, method="nystrom", server=addresses)


def test_errors_combine_by_their_blocks_valid_samples(remote):
    base = remote.bilateral(CUBE[0], 1, 30, peak=100).report

    def block(method, valid, rmse, direct_share, landmarks):
        decibels = 20 * math.log10(100 / rmse) if rmse else math.inf
        error = hdfilter.ErrorEstimate(decibels, decibels - 3, rmse, 100, 8, 2 * rmse, None)
        used = dataclasses.replace(base.parameters, direct_share=direct_share, landmarks=landmarks)
        return dataclasses.replace(
            base, method=method, valid_samples=valid, error=error, parameters=used
        )

    blocks = [
        block("auto", 100, 2, 0, 12),
        block("exact", 300, 0, 1, 0),
        block("exact", 0, 0, 0, 0),
    ]
    report = combine(dataclasses.replace(base, method="auto"), blocks)
    assert (report.method, report.valid_samples) == ("auto", 400)
    assert dataclasses.astuple(report.error) == pytest.approx((40, 37, 1, 100, 24, 4, None))
    assert (report.parameters.direct_share, report.parameters.landmarks) == (0.75, 12)
    assert report.timing.compute_seconds == pytest.approx(3 * base.timing.compute_seconds)

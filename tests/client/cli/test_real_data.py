"""Every file in $HDFILTER_DATA is read, filtered and written as an independent reader sees it."""

import json
import os
import shutil
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
import tifffile
from conftest import Cli
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal
from PIL import Image, ImageOps

os.environ["OPENCV_IO_ENABLE_OPENEXR"] = "1"
import cv2

DATA = Path(os.environ.get("HDFILTER_DATA", "/nonexistent")).resolve()
# Files that cannot be read without a choice.
CHOICES = {
    "Samson.mat": ("--shape", "95,95"),
    "jasperRidge2_R198.mat": ("--shape", "100,100"),
    "testmulti_7.4_GLNX86.mat": ("--variable", "a"),
    "v73_array.mat": ("--variable", "a2x2x2"),
    "v73_partial.mat": ("--variable", "var2"),
    "multipage.tiff": ("--pages", "0-1"),
}
FILES = [
    path
    for path in sorted(DATA.rglob("*"))
    if path.is_file() and path.suffix not in {".tsv", ".bval", ".bvec", ".hdr"}
]
# Of many files alike, a few will do unless all are asked for.
if not os.environ.get("HDFILTER_ALL_DATA"):
    ALIKE = {"kodak", "cave_stuffed_toys", "large"}
    FILES = [path for path in FILES if path.parent.name not in ALIKE or path.stem.endswith("01")]


def read_raster(path, _):
    dataset = gdal.Open(str(path))
    info, crs = gdal.Info(dataset, format="json"), dataset.GetSpatialRef()
    keys = ("description", "noDataValue", "scale", "offset", "type")
    metadata = {
        "transform": info.get("geoTransform"),
        "crs": crs and crs.ExportToProj4(),
        "bands": [
            ([band.get(key) for key in keys], band.get("metadata", {}).get(""))
            for band in info["bands"]
        ],
    }
    samples = dataset.ReadAsArray()
    return (np.moveaxis(samples, 0, -1) if samples.ndim == 3 else samples), metadata


def read_tiff(path, choice):
    with tifffile.TiffFile(path) as file:
        if file.is_geotiff or (len(file.pages) == 1 and not file.is_imagej):
            return read_raster(path, choice)
        if file.pages[0].photometric == tifffile.PHOTOMETRIC.PALETTE and not file.is_imagej:
            colours = (file.pages[0].colormap.T >> 8)[file.asarray().astype(int)]
            return colours, (file.series[0].axes + "S", None, False)
        pixels = file.is_ome and tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        ome = pixels and {key: pixels[key] for key in pixels if key != "TiffData"}
        return file.asarray(), (file.series[0].axes, file.imagej_metadata, ome)


def read_mat(path, choice):
    if h5py.is_hdf5(path):
        with h5py.File(path) as file:
            arrays = {name: file[name][()].T for name in file if name != "empty"}
    else:
        arrays = scipy.io.loadmat(path, mat_dtype=True)
        arrays = {name: array for name, array in arrays.items() if not name.startswith("__")}
    name = choice.get("--variable") or max(arrays, key=lambda name: arrays[name].size)
    samples = arrays.pop(name)
    if "--shape" in choice:
        samples = samples.T.reshape(*map(int, choice["--shape"].split(",")), -1, order="F")
    return samples, {name: repr(array.tolist()) for name, array in arrays.items()}


def read_nifti(path, _):
    image = nibabel.load(path)
    return np.asarray(image.dataobj), (image.header.binaryblock, image.dataobj.slope)


def read_opencv(path, _):
    samples = cv2.imread(str(path), cv2.IMREAD_UNCHANGED)
    # OpenCV adds empty colours to a lone channel G.
    if samples.ndim == 3 and not samples[..., [0, 2]].any():
        samples = samples[..., 1]
    return (samples[..., [2, 1, 0, 3][: samples.shape[2]]] if samples.ndim == 3 else samples), None


def read_picture(path, choice):
    # Pillow reduces colours of 16 bits to 8.
    if path.suffix == ".png" and path.read_bytes()[24] == 16:
        return read_opencv(path, choice)
    picture = ImageOps.exif_transpose(Image.open(path))
    colours = "RGBA" if "transparency" in picture.info else "RGB"
    mode = {"1": "L", "P": colours, "CMYK": "RGB"}.get(picture.mode, picture.mode)
    profile = None if picture.mode == "CMYK" else picture.info.get("icc_profile")
    return np.array(picture.convert(mode)), profile


def read_flow(path, _):
    flow = np.fromfile(path, "<f4", offset=12).reshape(-1, np.fromfile(path, "<i4", 2)[1], 2)
    return np.where(abs(flow) > 1e9, np.nan, flow), None


READERS = {
    ".tif": read_tiff,
    ".tiff": read_tiff,
    ".mat": read_mat,
    ".nii": read_nifti,
    ".gz": read_nifti,
    ".png": read_picture,
    ".jpg": read_picture,
    ".exr": read_opencv,
    ".flo": read_flow,
    ".npz": lambda path, _: (np.load(path)["arr_0"], None),
}


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    """For each file: its samples as read, as filtered, and filtered in its own format."""
    cli, folder = Cli(), tmp_path_factory.mktemp("outputs")
    blur = (*cli.blur, "--radius", 1, "--jpeg-quality", 100)
    runs = [(*cli.identity, "--out-format", "npy"), (*blur, "--out-format", "npy"), blur]
    paths = {path: [] for path in FILES}
    for choice in {CHOICES.get(path.name, ()) for path in FILES}:
        batch = [path for path in FILES if CHOICES.get(path.name, ()) == choice]
        for index, flags in enumerate(runs):
            done = cli.run(
                "bilateral", *batch, *choice, *flags, "--out-dir", folder / str(index), "--json"
            )
            for line in map(json.loads, done.stdout.splitlines()):
                paths[Path(line["input"])].append(Path(line["output"]))
    yield paths
    shutil.rmtree(folder)


@pytest.mark.parametrize(
    "path", [path for path in FILES if path.name in CHOICES], ids=lambda path: path.name
)
def test_an_ambiguous_file_is_refused_with_the_flag_to_use(cli, path):
    assert CHOICES[path.name][0] in cli.refuse(path)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_file_comes_out_whole(outputs, path):
    reader = READERS.get(path.suffix, read_raster)
    choice = dict([CHOICES[path.name]]) if path.name in CHOICES else {}
    read, filtered = map(np.load, outputs[path][:2])
    samples, metadata = reader(path, choice)
    written, written_metadata = reader(outputs[path][2], choice)
    if path.name == "byte_envi.bin":
        # GDAL sees this TIFF without its ENVI header, but the output with it.
        assert written_metadata.pop("bands")[0][1]["wavelength"] == "400.1"
        del metadata["bands"]
    assert written_metadata == metadata
    slope = metadata[1] if reader is read_nifti else 1
    if slope == 1:
        assert_array_equal(read, samples)
    else:
        assert abs(read - samples).max() < 1e-4 * slope

    # Three store less than was computed: scaled integers, lossy colours and half floats.
    if slope != 1:
        assert abs(written - filtered).max() < 0.501 * slope
    elif path.suffix == ".jpg":
        assert abs(written.astype("int16") - filtered).max() <= 5
    elif path.suffix == ".exr":
        assert_allclose(written, filtered, rtol=1e-3, atol=1e-7)
    else:
        assert_array_equal(written, filtered)

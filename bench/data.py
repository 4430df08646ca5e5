"""The public data sets of the benchmarks, each shaped (*spatial, channels)."""

import os
import sys
from pathlib import Path

import cv2
import nibabel
import numpy as np
import scipy.io
import skimage.data
import tifffile
from library import Array
from PIL import Image

FOLDER = Path(os.environ.get("HDFILTER_DATA", "data"))


def path(name: str) -> Path:
    if not (FOLDER / name).exists():
        sys.exit(f"{FOLDER / name} is missing: set HDFILTER_DATA as docs/performance.md describes")
    return FOLDER / name


def picture(name: str) -> Array:
    return np.ascontiguousarray(np.atleast_3d(np.asarray(Image.open(path(name)))))


def kodak(number: int) -> Array:
    """From 1 to 18."""
    return picture(f"kodak/kodim{number:02}.png")


def cave() -> Array:
    bands = sorted(path("cubes/cave_stuffed_toys").glob("*.png"))
    return np.dstack([np.asarray(Image.open(band)) for band in bands]).astype(np.uint16)


def matlab_cube(name: str, variable: str, side: int | None = None) -> Array:
    """`side` is that of a square scene which is stored as bands by pixels."""
    cube = scipy.io.loadmat(path(f"cubes/{name}.mat"))[variable]
    return np.ascontiguousarray(cube.T.reshape(side, side, -1, order="F") if side else cube)


def jasper_ridge() -> Array:
    return matlab_cube("jasperRidge2_R198", "Y", 100)


def samson() -> Array:
    return matlab_cube("Samson", "Y", 95)


def landsat() -> Array:
    return np.asarray(tifffile.imread(path("cubes/landsat7_olinda.tif")))


def nifti(name: str) -> Array:
    """The stored values, before any scaling."""
    stored = nibabel.load(path(f"volumes/{name}")).dataobj.get_unscaled()
    return np.ascontiguousarray(stored if stored.ndim == 4 else stored[..., None])


def spm152() -> Array:
    return nifti("spm152.nii.gz")


def tiff_stack(name: str) -> Array:
    return np.ascontiguousarray(tifffile.imread(path(f"volumes/{name}"))[..., None])


def flow() -> Array:
    """RubberWhale, with NaN for unknown vectors."""
    words = np.fromfile(path("volumes/middlebury_rubberwhale.flo"), "<f4")
    width, height = words[1:3].view("<i4")
    field = words[3:].reshape(height, width, 2)
    return np.where(np.abs(field) > 1e9, np.float32("nan"), field)


def disparity() -> Array:
    """Middlebury's motorcycle, with infinity for unknown pixels."""
    with np.load(path("guided/motorcycle_disp.npz")) as archive:
        return np.ascontiguousarray(archive[archive.files[0]][..., None])


def depth() -> Array:
    """The same in millimetres, with NaN for unknown pixels, by the scene's calibration."""
    known = np.where(np.isfinite(disparity()), disparity(), np.float32("nan"))
    return np.asarray(193.001 * 994.978 / (known + 31.086), np.float32)


def kinect_depth() -> Array:
    """In millimetres. Holes are 0 or 65535, and are not marked as missing."""
    return picture("../noise/kinect/depth.png").astype(np.uint16)


def hdr(name: str) -> Array:
    os.environ["OPENCV_IO_ENABLE_OPENEXR"] = "1"
    return np.atleast_3d(cv2.imread(str(path(f"formats/exr/{name}.exr")), cv2.IMREAD_UNCHANGED))


def bundled(name: str) -> Array:
    """One of the pictures that come with scikit-image, without any alpha."""
    picture = np.atleast_3d(np.asarray(Image.open(Path(skimage.data.__file__).parent / name)))
    return np.ascontiguousarray(picture[..., :3])

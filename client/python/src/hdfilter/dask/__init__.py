"""Filters Dask, Zarr and xarray arrays in overlapping blocks, on any number of servers.

    result = hdfilter.dask.denoise(cube, channel_axis=0, server=["a:50051", "b:50051"])
    report = result.to_zarr("denoised.zarr")

The filters take the arguments of hdfilter's own. A call at once reads through the array, to
fix what belongs to the whole image. The blocks are filtered when the result is computed.
"""

from importlib.util import find_spec

if find_spec("dask") is None:
    raise ModuleNotFoundError(
        'hdfilter.dask needs Dask: run pip install "dask[array]"', name="dask"
    )

from hdfilter.dask._filters import DaskFilters, LazyResult

_dask_filters = DaskFilters()
bilateral = _dask_filters.bilateral
nlm = _dask_filters.nlm
denoise = _dask_filters.denoise

__all__ = ["LazyResult", "bilateral", "denoise", "nlm"]

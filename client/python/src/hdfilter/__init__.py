"""Edge-preserving filters for images, cubes and volumes, with a measured error.

    result = hdfilter.bilateral(image, sigma_space=10, sigma_range=40)
    result.array, result.report.error.psnr_db

The filters run in this process, or on the server that `server=` or HDFILTER_SERVER names. For
arrays larger than memory, see hdfilter.dask.
"""

from hdfilter._client import Client, Result, SharedClients
from hdfilter._errors import (
    DeadlineExceededError,
    Error,
    FilterWarning,
    InvalidArgumentError,
    ResourceExhaustedError,
    UnauthenticatedError,
    UnavailableError,
)
from hdfilter._options import Options
from hdfilter._report import (
    Assessment,
    ChannelNoise,
    ErrorEstimate,
    Limits,
    Parameters,
    Report,
    ResidualTest,
    RouteShare,
    ServerInfo,
    Timing,
)

__version__ = "0.1.0"

_filters = SharedClients()
bilateral = _filters.bilateral
nlm = _filters.nlm
denoise = _filters.denoise

__all__ = [
    "Assessment",
    "ChannelNoise",
    "Client",
    "DeadlineExceededError",
    "Error",
    "ErrorEstimate",
    "FilterWarning",
    "InvalidArgumentError",
    "Limits",
    "Options",
    "Parameters",
    "Report",
    "ResidualTest",
    "ResourceExhaustedError",
    "Result",
    "RouteShare",
    "ServerInfo",
    "Timing",
    "UnauthenticatedError",
    "UnavailableError",
    "bilateral",
    "denoise",
    "nlm",
]

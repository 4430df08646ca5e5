"""What a filter or a server reports, as plain data. filter.proto describes every field."""

import functools
import operator
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from types import UnionType
from typing import Any, TypeVar, cast, get_args, get_origin

from hdfilter._proto import Message

T = TypeVar("T")


@dataclass(frozen=True)
class ChannelNoise:
    """The noise that denoise found in one channel, or was told of."""

    model: str
    correlation: float
    gain: float
    variance_at_zero: float
    looks: float
    striped_columns: int
    dead_columns: int


@dataclass(frozen=True)
class RouteShare:
    """The share of the pixels that one of auto's routes took."""

    name: str
    share: float


@dataclass(frozen=True)
class Parameters:
    """The settings that ran, after defaults and choices. Those that do not apply are 0 or empty."""

    sigma_space: tuple[float, ...]
    sigma_range: tuple[float, ...]
    radius: tuple[int, ...]
    halo: tuple[int, ...]
    patch_radius: int
    pca_dims: int
    target_psnr_db: float
    landmarks: float
    direct_share: float
    sample_ratio: float
    noise_sigma: tuple[float, ...]
    subspace_dims: int
    noise: tuple[ChannelNoise, ...] = ()
    noise_summary: str = ""
    patch_radii: tuple[int, ...] = ()
    routes: tuple[RouteShare, ...] = ()
    noise_varies: bool = False
    noise_spacing: int = 0


@dataclass(frozen=True)
class ErrorEstimate:
    """The distance from the exact filter before rounding, measured at sampled pixels."""

    psnr_db: float
    psnr_lower_db: float
    rmse: float
    peak: float
    samples: int
    max_sampled: float
    quantization: float | None


@dataclass(frozen=True)
class ResidualTest:
    """What denoise removed: its level over the noise's, and its largest correlation."""

    level: float
    structure: float


@dataclass(frozen=True)
class Assessment:
    """The result's estimated distance from the unknown clean image."""

    psnr_db: float
    rmse: float
    margin_db: float


@dataclass(frozen=True)
class Timing:
    """Seconds in the core, and waiting in a server. `stages` divides `compute_seconds` by name."""

    queue_seconds: float
    compute_seconds: float
    stages: dict[str, float]


@dataclass(frozen=True)
class Report:
    """What ran, and how well. `shape`, `channels` and `axes` give the input with channels last."""

    operation: str
    method: str
    shape: tuple[int, ...]
    channels: int
    axes: str
    valid_samples: int
    parameters: Parameters
    error: ErrorEstimate
    timing: Timing
    warnings: tuple[str, ...]
    request_id: str
    filled_pixels: int = 0
    unfilled_pixels: int = 0
    residual: ResidualTest | None = None
    assessment: Assessment | None = None


@dataclass(frozen=True)
class Limits:
    """What a server accepts. Without one, the limits on messages and on the queue are 0."""

    max_unary_bytes: int
    max_chunk_bytes: int
    memory_budget_bytes: int
    max_queued_jobs: int
    max_work: float


@dataclass(frozen=True)
class ServerInfo:
    """A server's version, vector instructions, threads and limits."""

    version: str
    instruction_set: str
    threads: int
    limits: Limits


def from_message(kind: type[T], message: Message) -> T:
    """Fills one of the classes above from the message that has the same fields."""
    report: T = _converter(cast(Any, kind))(message)
    return report


def _each(read: Callable[[Message], Any]) -> Callable[[Any], tuple[Any, ...]]:
    return lambda messages: tuple(map(read, messages))


@functools.cache
def _converter(kind: Any) -> Callable[[Message], Any]:
    """Looks at the class once, since a small image's report can cost as much as its filtering."""
    names = [field.name for field in fields(kind)]
    read_all = operator.attrgetter(*names)
    optional = [field.name for field in fields(kind) if isinstance(field.type, UnionType)]
    compound: list[tuple[str, Callable[[Any], Any]]] = []
    for field in fields(kind):
        # What a tuple or an optional field holds.
        held: Any = next(iter(get_args(field.type)), field.type)
        if is_dataclass(held):
            read = _converter(cast(Any, held))
            compound.append((field.name, _each(read) if get_origin(field.type) is tuple else read))
        elif get_origin(field.type) is tuple:
            compound.append((field.name, lambda values: tuple(values[:])))
        elif get_origin(field.type) is dict:
            compound.append((field.name, lambda stages: {s.name: s.seconds for s in stages[:]}))

    def convert(message: Message) -> Any:
        # This fills the instance as pickle does. A frozen class's __init__ is far slower.
        instance = object.__new__(kind)
        values = vars(instance)
        values.update(zip(names, read_all(message), strict=True))
        for name in optional:
            if not message.HasField(name):
                values[name] = None
        for name, read in compound:
            if values[name] is not None:
                values[name] = read(values[name])
        return instance

    return convert

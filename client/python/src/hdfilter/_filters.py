"""The three filters' signatures, which Client, the package and hdfilter.dask share."""

from __future__ import annotations

import abc
import difflib
import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hdfilter import _arrays, _labels, _proto, _tensors
from hdfilter._errors import DeadlineExceededError, FilterWarning
from hdfilter._options import Integers, Numbers, Options, check_request_id, serialize_header
from hdfilter._request import Request
from hdfilter._settings import check_threads

if TYPE_CHECKING:
    from typing_extensions import Unpack

NoiseModel = Literal["auto", "white", "correlated", "poisson", "speckle", "rician"]

ResultT = TypeVar("ResultT")


def _is_list(radius: Any) -> bool:
    return isinstance(radius, list | tuple | np.ndarray) and np.size(radius) > 1


def _sigma_range(value: Numbers | str) -> dict[str, Any]:
    is_auto = isinstance(value, str) and value == "auto"
    return {"auto_sigma_range": True} if is_auto else {"sigma_range": value}


class Filters(abc.ABC, Generic[ResultT]):
    def bilateral(
        self,
        image: ArrayLike,
        sigma_space: Numbers,
        sigma_range: Numbers | Literal["auto"],
        *,
        radius: Integers | None = None,
        **options: Unpack[Options],
    ) -> ResultT:
        """Averages each pixel with its neighbours, weighted by distance and by likeness.

        Args:
            image: One to three spatial axes, and channels. A third or fourth axis is taken for
                channels, unless `channel_axis` says otherwise.
            sigma_space: The blur's width in pixels: one value, or one per spatial axis. 0 leaves
                an axis alone.
            sigma_range: Larger differences are kept as edges. In the data's own units: one value,
                or one per channel. "auto" chooses what removes the image's noise best.
            radius: The window's radius, if not 3 sigma_space.
            **options: See hdfilter.Options.
        """
        own = {"sigma_space": sigma_space, **_sigma_range(sigma_range), "radius": radius}
        return self._filter(image, "bilateral", own, options)

    def nlm(
        self,
        image: ArrayLike,
        sigma_range: Numbers | Literal["auto"],
        *,
        patch_radius: Integers | None = None,
        search_radius: Integers | None = None,
        pca_dims: int | None = None,
        **options: Unpack[Options],
    ) -> ResultT:
        """Non-local means: weights the pixels of a window by the likeness of their patches.

        Args:
            image: As for `bilateral`.
            sigma_range: Scales the distance between whole patches: about 5 times the noise at the
                defaults. One value, one per channel, or "auto".
            patch_radius: 3 compares patches of 7 x 7. One value, or one per spatial axis.
            search_radius: How far to look for like patches, given in the same way. A 0 in both
                radii filters each slice along that axis by itself.
            pca_dims: The principal components that are kept of a patch. 0 keeps it whole.
            **options: See hdfilter.Options.
        """
        own = {
            **_sigma_range(sigma_range),
            "patch_radii" if _is_list(patch_radius) else "patch_radius": patch_radius,
            "search_radii" if _is_list(search_radius) else "search_radius": search_radius,
            "pca_dims": pca_dims,
        }
        return self._filter(image, "nlm", own, options)

    def denoise(
        self,
        image: ArrayLike,
        *,
        noise_sigma: Numbers | None = None,
        strength: float | None = None,
        noise_model: NoiseModel | None = None,
        despike: bool | None = None,
        keep_flux: bool | None = None,
        bayer: bool | None = None,
        gain: float | None = None,
        read_noise: float | None = None,
        black_level: float | None = None,
        output: Literal["image", "residual", "noise"] | None = None,
        **options: Unpack[Options],
    ) -> ResultT:
        """Estimates the noise, and removes it with the guide and settings that restore best.

        Args:
            image: As for `bilateral`.
            noise_sigma: Overrides the estimated level: one value, or one per channel. Without a
                noise_model it also declares the noise to be white.
            strength: Above 1 smooths more, and below 1 less.
            noise_model: The kind of noise. "auto" finds white, correlated and Poisson noise.
            despike: Replaces hot pixels and impulses first, and with them stars of one pixel.
            keep_flux: Keeps the sum over every few pixels, as photometry needs. More noise stays.
            bayer: The image is a raw mosaic, whose colours repeat every two pixels both ways.
            gain, read_noise, black_level: A known camera. At the brightness v, the noise has the
                variance gain * (v - black_level) + read_noise**2. The last two may be left out.
            output: In place of the image, returns what was removed from it, or the noise's standard
                deviation at each sample. Both are float32 unless dtype is float64.
            **options: See hdfilter.Options.
        """
        own = {
            "noise_sigma": noise_sigma,
            "strength": strength,
            "noise_model": noise_model,
            "despike": despike,
            "keep_flux": keep_flux,
            "bayer": bayer,
            "gain": gain,
            "read_noise": read_noise,
            "black_level": black_level,
            "output": output,
        }
        return self._filter(image, "denoise", own, options)

    def _as_array(self, name: str, array: ArrayLike) -> Any:
        return _tensors.as_array(name, array)

    @abc.abstractmethod
    def _run(
        self,
        request: Request,
        tensors: _tensors.Tensors,
        options: Mapping[str, Any],
        labels: _labels.Origin,
    ) -> tuple[ResultT, Iterable[str]]:
        """Returns the result and the warnings to show."""

    @abc.abstractmethod
    def _stack(self, results: Sequence[ResultT], axis: int, labels: _labels.Origin) -> ResultT:
        """Joins the results of a batch's pictures."""

    def _run_batch(
        self, request: Request, arrays: _arrays.Arrays, progress: Any
    ) -> tuple[ResultT, Iterable[str]]:
        """Filters each picture alone. The timeout and the progress are those of them all."""
        count, start = len(arrays.tensors["input"]), time.monotonic()
        results, advice = [], list[str]()
        for index in range(count):
            options = dict(arrays.options)
            if callable(progress):
                options["progress"] = lambda share, done=index: progress((done + share) / count)
            own = replace(request, advice=list(request.advice))
            if request.timeout and index > 0:
                own.timeout = request.timeout - (time.monotonic() - start)
                if own.timeout <= 0:
                    raise DeadlineExceededError(f"the timeout passed after {index} pictures")
            tensors = {name: pictures[index] for name, pictures in arrays.tensors.items()}
            result, told = self._run(own, tensors, options, None)
            results.append(result)
            advice += told
        return self._stack(results, arrays.batch_axis or 0, arrays.labels), dict.fromkeys(advice)

    def _filter(
        self, image: ArrayLike, operation: str, own: Mapping[str, Any], options: Mapping[str, Any]
    ) -> ResultT:
        for name in options:
            if name not in Options.__annotations__:
                close = difflib.get_close_matches(name, [*own, *Options.__annotations__], n=1)
                hint = f": did you mean {close[0]!r}?" if close else ""
                raise TypeError(f"{operation}() got an unexpected keyword argument {name!r}{hint}")

        arrays = _arrays.gather(image, options, self._as_array)
        if own.get("output") not in (None, "image"):
            arrays.expect_other_quantity()
        options = arrays.options
        dtype = _tensors.output_type(options.get("dtype"), arrays.tensors["input"].dtype)
        header = serialize_header(operation, _tensors.type_number(dtype), own, options)
        for name, channel in arrays.alpha_channels.items():
            header += _proto.serialize("FilterHeader", **{name: {"alpha_channel": channel}})
        request = Request(
            header=header,
            dtype=dtype,
            channel_axis=arrays.channel_axis_of_picture,
            timeout=options.get("timeout"),
            threads=check_threads(options.get("threads")),
            request_id=check_request_id(options.get("request_id")),
            advice=arrays.advice,
            moves_holes=bool(options.get("upsample") or options.get("fill")),
        )
        if arrays.batch_axis is None:
            result, advice = self._run(request, arrays.tensors, options, arrays.labels)
        else:
            result, advice = self._run_batch(request, arrays, options.get("progress"))
        if arrays.finish:
            made: Any = result
            result = replace(made, array=arrays.finish(made.array))
        for text in advice:
            warnings.warn(text, FilterWarning, stacklevel=3)
        return result

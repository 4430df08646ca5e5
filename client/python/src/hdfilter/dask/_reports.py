"""Joins the reports of blocks."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from hdfilter._report import Assessment, ErrorEstimate, Report, ResidualTest, RouteShare, Timing


def combine(overall: Report, blocks: Sequence[Report]) -> Report:
    """`overall` is the calibration's report, which has what all blocks share."""
    valid = [block.valid_samples for block in blocks]
    settings = [block.parameters for block in blocks]
    methods = {block.method for block in blocks}
    stages: dict[str, float] = {}
    for block in blocks:
        for name, seconds in block.timing.stages.items():
            stages[name] = stages.get(name, 0) + seconds
    return replace(
        overall,
        method=methods.pop() if len(methods) == 1 else overall.method,
        valid_samples=sum(valid),
        filled_pixels=sum(block.filled_pixels for block in blocks),
        unfilled_pixels=sum(block.unfilled_pixels for block in blocks),
        parameters=replace(
            settings[0],
            noise=overall.parameters.noise,
            noise_summary=overall.parameters.noise_summary,
            routes=_combine_routes(blocks),
            direct_share=_mean((each.direct_share for each in settings), valid),
            landmarks=_mean(
                (each.landmarks for each in settings),
                [n * (1 - each.direct_share) for n, each in zip(valid, settings, strict=True)],
            ),
        ),
        error=_combine_errors([block.error for block in blocks], valid, overall.error.peak),
        timing=Timing(
            queue_seconds=sum(block.timing.queue_seconds for block in blocks),
            compute_seconds=sum(block.timing.compute_seconds for block in blocks),
            stages=stages,
        ),
        warnings=_combine_warnings(overall, blocks),
        residual=_combine_residuals(blocks),
        assessment=_combine_assessments(blocks, overall.error.peak),
    )


def _mean(values: Iterable[float], weights: Sequence[float]) -> float:
    pairs = zip(values, weights, strict=True)
    return sum(value * weight for value, weight in pairs if weight) / (sum(weights) or 1)


def _combine_routes(blocks: Sequence[Report]) -> tuple[RouteShare, ...]:
    samples: Counter[str] = Counter()
    for block in blocks:
        for route in block.parameters.routes:
            samples[route.name] += round(route.share * block.valid_samples)
    return tuple(RouteShare(name, n / samples.total()) for name, n in samples.most_common() if n)


def _combine_residuals(blocks: Sequence[Report]) -> ResidualTest | None:
    tests = [block.residual for block in blocks if block.residual]
    valid = [block.valid_samples for block in blocks if block.residual]
    if not tests:
        return None
    level = math.sqrt(_mean((test.level**2 for test in tests), valid))
    return ResidualTest(level, _mean((test.structure for test in tests), valid))


def _combine_assessments(blocks: Sequence[Report], peak: float) -> Assessment | None:
    """The blocks' squared errors add up, and so do the variances of their estimates."""
    parts = [(block.assessment, block.valid_samples) for block in blocks if block.assessment]
    squares = [each.rmse**2 * valid for each, valid in parts]
    if not sum(squares):
        return None
    rmse = math.sqrt(sum(squares) / sum(valid for _, valid in parts))
    margins = (each.margin_db * square for (each, _), square in zip(parts, squares, strict=True))
    return Assessment(20 * math.log10(peak / rmse), rmse, math.hypot(*margins) / sum(squares))


def _combine_errors(
    errors: Sequence[ErrorEstimate], valid: Sequence[int], peak: float
) -> ErrorEstimate:
    def joint_psnr(decibels: Iterable[float]) -> float:
        squared = _mean((10 ** (-each / 10) for each in decibels), valid)
        return -10 * math.log10(squared) if squared else math.inf

    quantizations = [error.quantization for error in errors if error.quantization is not None]
    return ErrorEstimate(
        psnr_db=joint_psnr(error.psnr_db for error in errors),
        # As if every block were at its own limit at once, which errs on the safe side.
        psnr_lower_db=joint_psnr(error.psnr_lower_db for error in errors),
        rmse=math.sqrt(_mean((error.rmse * error.rmse for error in errors), valid)),
        peak=peak,
        samples=sum(error.samples for error in errors),
        max_sampled=max(error.max_sampled for error in errors),
        quantization=sum(quantizations) if quantizations else None,
    )


def _combine_warnings(overall: Report, blocks: Sequence[Report]) -> tuple[str, ...]:
    """Keeps one of those that differ only in figures. A block cannot judge sigma_range."""
    local = [text for block in blocks for text in block.warnings]
    kinds: dict[str, str] = {}
    for text in [*overall.warnings, *(t for t in local if not t.startswith("sigma_range"))]:
        kinds.setdefault(re.sub(r"[-+.\d]", "", text), text)
    return tuple(kinds.values())

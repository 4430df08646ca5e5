"""What the suites that restore noisy data share."""

import sys
from collections.abc import Callable, Iterable, Sequence

import data
import markdown_table
import numpy as np
from library import Array, psnr


def add_noise(clean: Array, sigma: float | Array) -> Array:
    """Seeded Gaussian noise. uint8 is rounded and clipped, and anything else becomes float32."""
    noisy = clean + sigma * np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    if clean.dtype == np.uint8:
        return np.asarray(np.clip(noisy.round(), 0, 255), np.uint8)
    return np.asarray(noisy, np.float32)


def stretched(tensor: Array) -> Array:
    """Each channel scaled to 0..255, as float32."""
    axes = tuple(range(tensor.ndim - 1))
    raised = tensor.astype(np.float32) - tensor.min(axes)
    return np.asarray(raised * (255 / raised.max(axes)), np.float32)


def centre(tensor: Array, side: int) -> Array:
    box = tuple(slice((extent - side) // 2, (extent + side) // 2) for extent in tensor.shape[:-1])
    return np.ascontiguousarray(tensor[box])


def cubes() -> dict[str, Array]:
    loaded = {"CAVE": data.cave(), "Jasper Ridge": data.jasper_ridge(), "Samson": data.samson()}
    return {name: stretched(cube) for name, cube in loaded.items()}


def band_psnr(result: Array, truth: Array) -> float:
    """The mean of each band's PSNR, as papers on cubes give it."""
    return float(np.mean([psnr(result[..., c], truth[..., c]) for c in range(truth.shape[-1])]))


def print_table(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, row by row as they come."""
    print(f"\n{title}")
    markdown_table.table(*map(str, header))
    for cells in rows:
        markdown_table.row(*(f"{c:.1f}" if isinstance(c, float) else str(c) for c in cells))


def run_parts(*parts: Callable[[], None]) -> None:
    """Runs those that the command line names, or all."""
    by_name = {part.__name__: part for part in parts}
    if not set(sys.argv[1:]) <= set(by_name):
        sys.exit(f"The parts of this suite are: {', '.join(by_name)}")
    for name in sys.argv[1:] or by_name:
        by_name[name]()

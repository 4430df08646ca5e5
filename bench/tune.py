"""Sets the prices or the risks of auto's routes beside what they predict. See docs/auto.md."""

import argparse
import subprocess
from collections import defaultdict
from collections.abc import Iterator

import data
import numpy as np
from library import BUILD, Array
from markdown_table import row, table
from runs import grey, noisy

Request = tuple[str, Array, Array | None, tuple[float, float, int]]
"""The kind of data, the input, its guide, and the first three arguments of tuning/routes.cc."""

BILATERAL = -1


def requests() -> Iterator[Request]:
    """The benchmarks use the other Kodak photographs."""
    for number, sigmas in zip((1, 4, 7, 10), ((2, 30), (5, 15), (10, 40), (20, 25)), strict=True):
        photograph = data.kodak(number)
        for kind, image in ("colour", photograph), ("grey", grey(photograph)):
            yield kind, image, None, (*sigmas, BILATERAL)
    flash = data.picture("guided/carpet_flash.jpg")
    motorcycle = data.picture("guided/motorcycle_left.png")[..., :3]
    for space in (3, 10):
        yield "guided", data.picture("guided/carpet_noflash.jpg"), flash, (space, 20, BILATERAL)
        yield "guided", data.depth(), motorcycle, (space, 20, BILATERAL)
        yield "cube", data.cave(), None, (space, 25000, BILATERAL)
    yield "volume", data.spm152()[40:136, 64:160, 44:172], None, (3, 20, BILATERAL)
    for dims in (0, 25):
        yield "NLM", noisy(data.kodak(13)), None, (10, 150, dims)


def measure() -> dict[tuple[str, str], Array]:
    """For each route and kind of data, the rows that tuning/routes.cc prints."""
    found = defaultdict(list)
    for kind, image, guide, settings in requests():
        tensors = [image] if guide is None else [image, guide]
        channels = image.shape[-1], 0 if guide is None else guide.shape[-1]
        arguments = map(str, (*settings, *channels, *image.shape[:-1]))
        samples = b"".join(tensor.astype(np.float32).tobytes() for tensor in tensors)
        command = [str(BUILD / "bench/tune_routes"), *arguments]
        for line in subprocess.check_output(command, input=samples).decode().splitlines():
            route, *numbers = line.split(",")
            found[route, kind].append(numbers)
    return {key: np.array(found[key], float) for key in sorted(found)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=["cost", "risk"])
    is_cost = parser.parse_args().model == "cost"
    runs = measure()
    exact = np.concatenate([rows for (route, _), rows in runs.items() if route == "exact"])
    unit = np.median(exact[:, 0] / exact[:, 1])
    title = "Time over price" if is_cost else "Error over risk"
    table("Route", "Data", "Runs", f"{title}, lowest", "Median", "Highest")
    for (route, kind), rows in runs.items():
        seconds, prices, errors, risks = rows.T
        ratios = seconds / prices / unit if is_cost else errors[risks > 0] / risks[risks > 0]
        if len(ratios):
            figures = np.quantile(ratios, [0, 0.5, 1])
            row(route, kind, f"{len(ratios)}", *(f"{x:.2f}" for x in figures))


if __name__ == "__main__":
    main()

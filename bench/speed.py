"""Times hdfilter beside its peers, and prints the tables of docs/performance.md."""

import argparse
import json
import re
import statistics
import subprocess
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import data
import library
import matplotlib.pyplot as plt
import numpy as np
import peers
from dimensions import cubes, dense_crf, flow, patches
from filling import filling
from library import BUILD, Array, psnr
from markdown_table import row, table
from peers import Timed, in_turn
from runs import (
    HEADLINE,
    Setting,
    both_widths,
    grey,
    mean_times,
    mirrored,
    nlm,
    noisy,
    ours,
    server,
)


def race(
    images: Sequence[Array], setting: Setting, calls: dict[str, Callable[[Array], Timed]]
) -> dict[str, tuple[float, float]]:
    """Each call's milliseconds and PSNR, as means over the images. All results are 8-bit."""
    figures: dict[str, list[tuple[float, float]]] = {name: [] for name in calls}
    for image in images:
        truth = ours(image, method="exact", dtype=np.float32, **setting.options)[1]
        for name, (seconds, result) in in_turn(
            {name: partial(call, image) for name, call in calls.items()}
        ).items():
            figures[name].append((1e3 * seconds, psnr(result, truth)))
    return {name: tuple(np.mean(pairs, axis=0)) for name, pairs in figures.items()}


def rivals(setting: Setting, wheel: peers.Wheel) -> dict[str, Callable[[Array], Timed]]:
    sigmas = (setting.sigma_space, setting.sigma_range)
    # OpenCV's default radius is 1.5 sigma_space, unless the caller gives one.
    usual = setting.given_radius
    return {
        f"OpenCV {peers.OPENCV_VERSION}": lambda image: peers.opencv(
            image, *sigmas, setting.radius
        ),
        f"{peers.OPENCV_VERSION} at its default radius": lambda image: peers.opencv(
            image, *sigmas, usual
        ),
        f"OpenCV {wheel.version}": lambda image: wheel.bilateral(image, *sigmas, setting.radius),
        f"{wheel.version} at its default radius": lambda image: wheel.bilateral(
            image, *sigmas, usual
        ),
        "amFilter": lambda image: peers.adaptive_manifolds(image, *sigmas),
    }


def photographs(images: list[Array]) -> None:
    wheel = peers.Wheel()
    sigmas = ((1, 30), (2, 30), (3, 30), (5, 15), (5, 50), (10, 40), (20, 40))
    # The first two are OpenCV's commonest calls, with d = 5 and 9.
    settings = [Setting(75, 43, 2), Setting(75, 43, 4), *(Setting(*each) for each in sigmas)]
    works = [(f"{setting}", images, setting, "auto") for setting in settings]
    works.append(
        ("Barbara (10, 30)", [data.picture("classic/barbara512.png")], Setting(10, 30), "auto")
    )
    works.append(("`exact` (5, 50)", images, Setting(5, 50), "exact"))
    results = {}
    for label, subjects, setting, method in works:
        own = both_widths(method=method, **setting.options)
        results[label] = race(subjects, setting, own | rivals(setting, wheel))
    for column, (title, digits) in enumerate([("Milliseconds", 1), ("PSNR, dB", 0)]):
        table(title, *results[str(HEADLINE)])
        for label, figures in results.items():
            row(label, *(f"{pair[column]:.{digits}f}" for pair in figures.values()))


def greys(images: list[Array]) -> None:
    """On one thread, beside the bilateral grid."""
    setting = Setting(10, 30)
    calls: dict[str, Callable[[Array], Timed]] = {
        f"hdfilter at {db} dB": partial(ours, threads=1, target_psnr_db=db, **setting.options)
        for db in (50, 40)
    }
    calls["Halide's grid"] = partial(peers.Wheel().grid, sigma_space=10, sigma_range=30)
    table(f"Grey Kodak {setting}", "Milliseconds", "PSNR, dB")
    for name, (ms, decibels) in race([grey(image) for image in images], setting, calls).items():
        row(name, f"{ms:.1f}", f"{decibels:.0f}")


def python(images: list[Array]) -> None:
    """The whole of a call from Python, with its arguments and its report."""
    import hdfilter  # `library` has put it on the path.

    warnings.simplefilter("ignore", hdfilter.FilterWarning)

    def package(setting: Setting, address: str | None, image: Array) -> Timed:
        start = time.perf_counter()
        result = hdfilter.bilateral(image, setting.sigma_space, setting.sigma_range, server=address)
        return time.perf_counter() - start, result.array

    small = Setting(2, 30)
    crops = [np.ascontiguousarray(image[200:264, 200:264]) for image in images]
    opencv = partial(peers.opencv, sigma_space=2, sigma_range=30, radius=small.radius)
    table("Call", "Python, ms", "Beside", "Its ms", "Ratio")

    def compare(label: str, other: str, times: tuple[float, float]) -> None:
        first, second = times
        row(label, f"{1e3 * first:.2f}", other, f"{1e3 * second:.2f}", f"{first / second:.2f}")

    times = mean_times(crops, partial(package, small, None), opencv, rounds=201)
    compare(f"64 x 64 {small}", f"OpenCV {peers.OPENCV_VERSION}", times)
    for setting in (small, HEADLINE):
        core = partial(ours, **setting.options)
        times = mean_times(images, partial(package, setting, None), core, rounds=31)
        compare(f"Kodak {setting}", "The C++ library", times)
    with server() as (address, _):
        times = mean_times(images, partial(package, HEADLINE, address), core)
    compare(f"Kodak {HEADLINE}, on a server over loopback", "The C++ library", times)


def against_exact(_: list[Array]) -> None:
    random = np.random.default_rng(0)
    busy, calm = data.kodak(5), data.kodak(3)
    strip = np.ascontiguousarray(busy.reshape(-1, 3)[:200_000].reshape(4, -1, 3))
    cave = data.cave().astype(np.float32)
    cave *= 255 / cave.max()
    noisy_cave = (cave + random.normal(0, 25, cave.shape)).astype(np.float32)
    brain = data.spm152()
    table("Work", "`auto`", "`exact`", "Ratio", "PSNR")
    for label, image, options in (
        ("CAVE (5, 100)", cave, Setting(5, 100).options),
        ("spm152 (4, 20)", brain, Setting(4, 20).options),
        ("spm152 (1, 20)", brain, Setting(1, 20).options),
        ("Noisy CAVE (3, 100)", noisy_cave, Setting(3, 100).options),
        ("kodim05 (2.5, 20)", busy, Setting(2.5, 20).options),
        ("kodim05 (3, 10)", busy, Setting(3, 10).options),
        ("Noisy kodim03 (5, 15)", noisy(calm), Setting(5, 15).options),
        ("Noisy kodim03, NLM 150", noisy(calm), nlm(150)),
        ("kodim05, NLM 600", busy, nlm(600)),
        (
            "kodim05 (3, 10), exponential",
            busy,
            Setting(3, 10).options | {"range_kernel": "exponential"},
        ),
        ("Motorcycle's depth (4.5, 30)", data.depth(), Setting(4.5, 30).options),
        ("A strip of 4 x 50,000 (10, 20)", strip, Setting(10, 20).options),
    ):
        calls = {
            m: partial(ours, image, method=m, dtype=np.float32, **options)
            for m in ("auto", "exact")
        }
        (auto, result), (exact, truth) = in_turn(calls, rounds=7).values()
        peak = library.run(image, calibrate_only=True, **options).report["error"]["peak"]
        quality = psnr(result, truth, peak)
        row(label, f"{1e3 * auto:.0f} ms", f"{1e3 * exact:.0f} ms", f"{auto / exact:.2f}",
            f"{quality:.0f} dB" if quality < 100 else "exact")  # fmt: skip


def mean_ratio(
    images: list[Array], first: Callable[[Array], Timed], second: Callable[[Array], Timed]
) -> float:
    above, below = mean_times(images, first, second)
    return above / below


def lone_over_busy(image: Array) -> float:
    """Of compute_seconds, after a second of idleness and back to back."""
    lone, busy = [], []
    with server() as (address, _):
        call = partial(library.run, image, server=address, **HEADLINE.options)
        for _ in range(9):
            busy.append([call().report["timing"]["compute_seconds"] for _ in range(4)][-1])
            time.sleep(1)
            lone.append(call().report["timing"]["compute_seconds"])
    return float(statistics.median(lone) / statistics.median(busy))


def scaling(images: list[Array]) -> None:
    headline = partial(ours, **HEADLINE.options)
    table("Measure", "Ratio")
    for wider in (Setting(20, 40), Setting(40, 40)):
        ratio = mean_ratio(images, partial(ours, **wider.options), headline)
        row(f"Time at {wider} over {HEADLINE}", f"{ratio:.2f}")
    row("A lone request to a server over one of many", f"{lone_over_busy(images[0]):.2f}")
    large = data.picture("large/sunset_pier_20mp.jpg")
    times = in_turn(
        {str(i): partial(headline, image) for i, image in enumerate([large, *images])}
    ).values()
    per_pixel = [seconds / result.size for seconds, result in times]
    row("Time per pixel, 20 MP over Kodak", f"{per_pixel[0] / np.mean(per_pixel[1:]):.2f}")
    gain = mean_ratio(images, partial(headline, threads=1), partial(headline, threads=2))
    rates = json.loads(subprocess.check_output(BUILD / "bench/bench_loops"))
    row("Gain from a second thread", f"{gain:.2f}")
    row("The same for a loop of multiply-adds", f"{rates['peak_on_two'] / rates['peak']:.2f}")


def memory(_: list[Array]) -> None:
    large = data.picture("large/sunset_pier_20mp.jpg")
    cube = np.pad(mirrored(data.cave(), 1340, 1017), ((0, 0), (0, 0), (0, 2)), "reflect")
    table("Request", "Time", "Input + output", "Server's peak beyond them")
    for label, image, options in (
        ("20 MP (10, 40)", large, HEADLINE.options),
        ("20 MP, NLM 100", large, nlm(100)),
        ("20 MP, NLM 100 on whole patches", large, nlm(100, pca_dims=0)),
        ("1340 x 1017 x 33 uint16 (10, 25000)", cube, Setting(10, 25000).options),
        ("The same (3, 25000)", cube, Setting(3, 25000).options),
        ("The same, NLM 100000", cube, nlm(100_000)),
    ):
        with server() as (address, process):
            seconds = ours(image, server=address, **options)[0]
            peak = 1024 * int(
                re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[0]
            )
        row(
            label,
            f"{seconds:.2f} s",
            f"{2 * image.nbytes >> 20} MiB",
            f"{peak - 2 * image.nbytes >> 20} MiB",
        )


def plot(images: list[Array]) -> None:
    targets = (30, 40, 50, 60, 70)
    own: dict[str, Callable[[Array], Timed]] = {
        str(db): partial(ours, target_psnr_db=db, dtype=np.float32, **HEADLINE.options)
        for db in targets
    }
    wheel = peers.Wheel()
    others = rivals(HEADLINE, wheel)
    figures = race(images, HEADLINE, own | others)
    _, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    axes.plot(*np.transpose([figures[name] for name in own]), "o-")
    axes.scatter(*np.transpose([figures[name] for name in others]), color="C1")
    for name, point in figures.items():
        label = f"hdfilter, target {name} dB" if name in own else name
        # The two versions of OpenCV lie close together.
        is_wheel = wheel.version in name
        offset = (0, 7) if is_wheel else (0, -13) if peers.OPENCV_VERSION in name else (7, -3)
        align = "left" if offset[0] else "center"
        axes.annotate(label, point, xytext=offset, textcoords="offset points", fontsize=8, ha=align)
    axes.set(
        xscale="log",
        xlim=(2, 3000),
        xlabel="Milliseconds",
        ylabel="PSNR against the exact filter, dB",
    )
    axes.set_title("Kodak, sigma_space 10, sigma_range 40")
    axes.margins(y=0.1)
    axes.grid(alpha=0.3)
    plt.savefig(BUILD / "time-accuracy.png", dpi=110)
    print(f"\nWrote {BUILD / 'time-accuracy.png'}")


def main() -> None:
    every = (
        photographs,
        greys,
        patches,
        cubes,
        dense_crf,
        flow,
        filling,
        python,
        against_exact,
        scaling,
        memory,
        plot,
    )
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument(
        "--stride", type=int, default=3, help="take every Nth Kodak image (default: 3)"
    )
    arguments = parser.parse_args()
    images = [data.kodak(number) for number in range(arguments.stride, 19, arguments.stride)]
    print(f"{len(images)} Kodak images, {library.allow_avx512(True)}")
    for name in arguments.only:
        parts[name](images)


if __name__ == "__main__":
    main()

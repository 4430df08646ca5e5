"""The parts of the denoise suite on noise that is hard to find, and signal that is easy to lose."""

import itertools
from collections.abc import Callable, Iterator
from statistics import fmean
from typing import Any

import cv2
import data
import noise_pairs
import numpy as np
from library import Array, Result, psnr, run
from noise_pairs import Pair, enlarged
from real_noise import SETS, denoised, quality
from restoration import add_noise, centre, print_table, stretched


def floats(noisy: Array, noise_map: Array | None = None, **options: Any) -> Result:
    return run(noisy, noise_map=noise_map, dtype=np.float32, denoise=options)


def uneven_cases() -> Iterator[tuple[str, Array, Array]]:
    """Each has a name, a clean tensor and a map."""

    def maps(shape: tuple[int, ...]) -> dict[str, Array]:
        y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape[-3:-1]), indexing="ij")
        steps = np.array([5, 25, 10, 40])[2 * (y > 0.1) + (x > -0.2)]
        kinds = {"vignetting": 6 + 12 * (x * x + y * y), "a mosaic": steps}
        return {
            k: np.broadcast_to(v[..., None], (*shape[:-1], 1)).astype("f4")
            for k, v in kinds.items()
        }

    tensors = [("Colour", data.kodak(number)[:512, :512]) for number in (3, 5, 15)]
    tensors += [("Grey", data.picture(f"classic/{name}")) for name in noise_pairs.GREY[:4]]
    head = stretched(data.spm152())[70:110, 60:180, 50:170]
    tensors += [("A cube", stretched(data.jasper_ridge())[..., ::3]), ("A volume", head)]
    for kind, clean in tensors:
        for name, sigmas in maps(clean.shape).items():
            yield f"{kind}, {name}", clean.astype(np.float32), sigmas


def uneven() -> None:
    runs: dict[str, list[list[float]]] = {}
    for name, clean, sigmas in uneven_cases():
        noisy = add_noise(clean, sigmas)
        results = noisy, floats(noisy).array, floats(noisy, sigmas).array
        runs.setdefault(name, []).append([psnr(each, clean) for each in results])
    rows = (
        [
            name,
            *(
                f"{db:.2f}"
                for db in (*np.mean(dbs, 0), max(true - found for _, found, true in dbs))
            ),
        ]
        for name, dbs in runs.items()
    )
    header = ["Case", "Noisy", "No options", "The true map", "Most behind it"]
    print_table("Noise that varies with the place: mean dB", header, rows)


def zoom_pairs() -> dict[str, list[Pair]]:
    sets = {
        "Cameras": noise_pairs.real("cc15")[1::2],
        "Kodak, white noise 25": [(add_noise(c, 25), c) for c in map(data.kodak, (3, 8, 14))],
        "Grey, white noise 25": noise_pairs.grey(lambda clean: add_noise(clean, 25))[:3],
    }
    return {
        name: [(centre(a, 192), centre(b, 192)) for a, b in pairs] for name, pairs in sets.items()
    }


def zoom() -> None:
    def gains(noisy: Array, clean: Array, factor: float) -> tuple[float, float]:
        large, truth = enlarged(noisy, factor), enlarged(clean, factor)
        before = quality(large, truth)
        possible = quality(enlarged(denoised(noisy), factor), truth)
        return possible - before, quality(denoised(large), truth) - before

    def row(name: str, factor: float) -> list[object]:
        before, after = np.transpose([gains(*pair, factor) for pair in sets[name]])
        return [name, factor, fmean(before), fmean(after), f"{min(after / before):.0%}"]

    sets = zoom_pairs()
    header = ["Set", "Factor", "Denoised first", "Enlarged first", "Least share"]
    rows = itertools.starmap(row, itertools.product(sets, (1.5, 2, 2.5, 3)))
    print_table("Enlarged pictures: dB gained", header, rows)


def series_case(part: Array, frames: int) -> tuple[Array, Array]:
    """Real anatomy with noise of 5, and an activation of 10 in a few pixels."""
    signal = np.zeros((*part.shape, frames), np.float32)
    signal[..., 3:7, 3:7, :] = 10 * (np.arange(frames) // 10 % 2 - 0.5)
    return add_noise(part[..., None] + signal, 5), signal


def series_cases() -> list[tuple[Array, Array]]:
    anatomy = data.nifti("S0_10slices.nii.gz")[..., 0].T.astype(np.float32)
    parts = (
        (anatomy[5, 54:74, 44:84], 121),
        (anatomy[:, 59:69, 59:69], 65),
        (anatomy[5, 60:68, 60:68], 400),
    )
    return [series_case(*each) for each in parts]


def series() -> None:
    def row(noisy: Array, signal: Array) -> list[object]:
        result = floats(noisy)
        swing = result.array - result.array.mean(-1, keepdims=True)
        kept = (swing * signal).sum() / (signal * signal).sum()
        found = np.median(result.report["parameters"]["noise_sigma"])
        return [noisy.shape, f"{found:.2f}", f"{kept:.0%}"]

    header = ["Shape", "Noise found", "Activation kept"]
    print_table(
        "Few pixels and many frames, noise 5", header, itertools.starmap(row, series_cases())
    )


def raw() -> None:
    """Gain 4, read noise 3 and a black level of 64, at a peak of 900."""

    def row(number: int) -> list[object]:
        linear = (data.kodak(number)[:512, :512] / 255) ** 2.2 * [0.55, 1, 0.65] * 900
        y, x = np.indices(linear.shape[:2])
        clean = linear[y, x, y % 2 + x % 2][..., None]
        random = np.random.default_rng(0)
        noisy = (4 * random.poisson(clean / 4) + random.normal(64, 3, clean.shape)).astype("f4")
        blind, known = floats(noisy, bayer=True), floats(noisy, bayer=True, gain=4, read_noise=3)
        found = fmean(each["gain"] for each in blind.report["parameters"]["noise"])
        return [
            number,
            *(psnr(a - 64, clean, 900) for a in (noisy, blind.array, known.array)),
            found,
        ]

    header = ["Kodak", "Noisy", "`--bayer`", "With the camera", "Gain found"]
    print_table("Simulated raw frames: dB", header, map(row, (1, 3, 5, 8, 13, 15)))


def sparse_counts(mean: float) -> tuple[Array, Array]:
    scene = noise_pairs.real("fmd", "confocal_BPAE_G")[0][1]
    clean = scene / scene.mean() * mean
    return np.random.default_rng(0).poisson(clean).astype(np.uint16), clean


def flux() -> None:
    def counts(mean: float) -> list[object]:
        noisy, clean = sparse_counts(mean)
        result = floats(noisy).array
        return [
            f"{mean}",
            f"{result.sum() / noisy.sum():.1%}",
            psnr(result, clean) - psnr(noisy, clean),
        ]

    def stars(ratio: int, width: float) -> list[object]:
        y, x = np.indices((512, 512, 1))[:2]
        distance = np.hypot(y % 32 - 15.7, x % 32 - 16.2)
        shape = np.exp(-((distance / width) ** 2) / 2)
        light = shape * ratio * 10 / (width * np.sqrt(np.pi))
        noisy = np.random.default_rng(0).poisson(100 + light).astype(np.float32)
        results = [floats(noisy, keep_flux=keep).array - 100 for keep in (False, True)]
        within = distance < 3 * width
        kept = (each[within].sum() / (noisy - 100)[within].sum() for each in results)
        return [ratio, width, *(f"{k:.0%}" for k in kept), float(results[1][distance > 10].std())]

    header = ["Photons a pixel", "Flux kept", "dB gained"]
    print_table("A confocal scene", header, map(counts, (0.02, 0.05, 0.1, 0.25, 0.5, 1, 2)))
    header = ["Signal to noise", "Sigma", "Flux kept", "With `--keep-flux`", "The sky's noise then"]
    rows = itertools.starmap(stars, itertools.product((5, 10), (1.0, 1.3, 2.0)))
    print_table("Stars on a sky with noise 10, in apertures of 3 sigma", header, rows)


def lines() -> None:
    cube = data.samson()
    noisy = add_noise(cube / cube.max() * 255, 5)
    without = denoised(noisy)

    def row(width: float) -> list[object]:
        dip = np.zeros_like(noisy)
        for i, (y, x) in enumerate(itertools.product(range(8, 95, 20), repeat=2)):
            dip[y, x] = -30 * np.exp(-0.5 * ((np.arange(156) - 10 - 5 * i) / width) ** 2)
        return [width, f"{((denoised(noisy + dip) - without) * dip).sum() / (dip * dip).sum():.0%}"]

    title = "Absorptions of 6 sigma in single pixels of Samson"
    print_table(title, ["Sigma in bands", "Depth kept"], map(row, (0.1, 1.0, 2.0, 4.0)))


def weaves() -> dict[str, list[Pair]]:
    """Small grey pictures that a fine pattern fills, with noise of 2."""
    random = np.random.default_rng(0)
    y, x = np.indices((160, 160), np.float32)

    def cloth(frequency: float, angle: float) -> Array:
        # The threads wander, and their thickness varies.
        u, v, thick = (cv2.GaussianBlur(random.normal(0, 20, y.shape), (0, 0), 8) for _ in range(3))
        along = frequency * (x * np.cos(angle) + y * np.sin(angle)) + u
        across = frequency * (y * np.cos(angle) - x * np.sin(angle)) + v
        pattern = np.sin(along) + np.sin(across) + np.sin(along) * np.sin(across)
        return np.asarray(120 + (10 + 2 * thick) * pattern, np.float32)[..., None]

    barbara = data.picture("classic/barbara512.png").astype(np.float32)
    sets = {
        "Made cloth": [
            cloth(*each) for each in itertools.product((0.9, 1.2, 1.5, 1.9, 2.4), (0, 0.3, 0.8))
        ],
        "Barbara's clothes": [
            barbara[y : y + 72, x : x + 72] for y in (280, 360, 430) for x in (280, 350, 420)
        ],
        "Bricks, grass and gravel": [
            cv2.resize(data.bundled(name), None, fx=f, fy=f, interpolation=cv2.INTER_AREA)[
                :128, :128, None
            ].astype("f4")
            for name in ("brick.png", "grass.png", "gravel.png")
            for f in (0.25, 0.5, 1)
        ],
    }
    return {name: [(add_noise(clean, 2), clean) for clean in each] for name, each in sets.items()}


def weave() -> None:
    def row(name: str, pairs: list[Pair]) -> list[object]:
        gains = [psnr(denoised(noisy), clean) - psnr(noisy, clean) for noisy, clean in pairs]
        return [name, len(pairs), fmean(gains), min(gains)]

    rows = itertools.starmap(row, weaves().items())
    print_table("Fine patterns with noise 2: dB gained", ["Set", "Pictures", "Mean", "Least"], rows)


def warnings() -> None:
    """A hard case is mishandled on purpose, by the options that name what `auto` once found."""

    def row(
        name: str, inputs: list[Array], wrong: Callable[[Array], dict[str, Any]] | None
    ) -> list[object]:
        def warned(options: Callable[[Array], dict[str, Any]]) -> str:
            return f"{sum(bool(floats(x, **options(x)).report['warnings']) for x in inputs)}"

        return [name, len(inputs), warned(lambda _: {}), warned(wrong) if wrong else ""]

    def as_white(_: Array) -> dict[str, Any]:
        return {"noise_model": "NOISE_MODEL_WHITE"}

    def at_level(level: Callable[[Array], float]) -> Callable[[Array], dict[str, Any]]:
        return lambda noisy: {"noise_sigma": [level(noisy)]}

    zoomed = [enlarged(noisy, 2) for pairs in zoom_pairs().values() for noisy, _ in pairs]
    hard = [
        ("Enlarged twice", zoomed, as_white),
        ("A camera's JPEG", [noisy for noisy, _ in noise_pairs.real("polyu")], as_white),
        ("Uneven noise", [add_noise(c, s) for _, c, s in uneven_cases()], at_level(lambda _: 6)),
        ("Few pixels", [noisy for noisy, _ in series_cases()], at_level(lambda _: 75)),
        ("Sparse counts", [sparse_counts(mean)[0] for mean in (0.05, 0.1)], as_white),
        ("Made cloth", [noisy for noisy, _ in weaves()["Made cloth"]], at_level(lambda _: 12)),
    ]
    good = [(name, [noisy for noisy, _ in load()], None) for name, (load, _) in SETS.items()]
    header = ["Set", "Inputs", "Warned with no options", "Warned when mishandled"]
    print_table("Warnings", header, itertools.starmap(row, [*hard, *good]))


def assessed_sets() -> dict[str, list[Pair]]:
    def counted(clean: Array, peak: int) -> Array:
        return np.asarray(
            np.random.default_rng(0).poisson(clean * (peak / 255)) * (255 / peak), "f4"
        )

    colour = [data.kodak(number)[:512, :512] for number in (2, 5, 8, 11, 14, 17)]
    grey = [data.picture(f"classic/{name}") for name in noise_pairs.GREY]
    return {
        "Kodak, white noise 25": [(add_noise(c, 25), c) for c in colour],
        "Kodak, white noise 10": [(add_noise(c, 10), c) for c in colour],
        "Grey, white noise 25": [(add_noise(c, 25), c) for c in grey],
        "Grey, white noise 10": [(add_noise(c, 10), c) for c in grey],
        "Grey, 60 photons at the peak": [(counted(c, 60), c) for c in grey],
        "Confocal": noise_pairs.real("fmd", "confocal"),
        "Cubes, white noise 25": [
            (add_noise(c, 25), c) for c in map(stretched, (centre(data.cave(), 192), data.samson()))
        ],
    }


def assess() -> None:
    def row(name: str, pairs: list[Pair]) -> list[object]:
        results = [(run(noisy, denoise={}, assess=True, peak=255), clean) for noisy, clean in pairs]
        errors = [
            r.report["assessment"]["psnr_db"] - psnr(r.array, clean)
            for r, clean in results
            if "assessment" in r.report
        ]
        return [name, f"{len(errors)} of {len(pairs)}", " ".join(f"{e:+.1f}" for e in errors)]

    header = ["Set", "Assessed", "Estimate minus truth, dB"]
    print_table("`--assess`", header, itertools.starmap(row, assessed_sets().items()))


def sigma_range() -> None:
    def loss(noisy: Array, clean: Array, operation: str, own: dict[str, Any]) -> float:
        def result(**sigma: Any) -> Result:
            options: dict[str, Any] = {operation: own | sigma}
            return run(noisy, **options)

        chosen = result(auto_sigma_range=True)
        sigmas = np.array(chosen.report["parameters"]["sigma_range"])
        others = (result(sigma_range=list(sigmas * 1.12**k)) for k in (-4, -2, -1, 1, 2, 4))
        return max(0, max(psnr(each.array, clean) for each in others) - psnr(chosen.array, clean))

    def row(name: str, pairs: list[Pair]) -> list[object]:
        small = [(centre(a, 256), centre(b, 256)) for a, b in pairs[:3]]
        filters: dict[str, dict[str, Any]] = {
            "bilateral": {"sigma_space": [2]},
            "nlm": {"search_radius": 5},
        }
        return [
            name,
            *(f"{max(loss(*pair, *each) for pair in small):.2f}" for each in filters.items()),
        ]

    sets = assessed_sets() | {"Cameras": noise_pairs.real("cc15")[1::2]}
    del sets["Cubes, white noise 25"]
    title = "`--sigma-range auto`: the most dB behind the best value"
    print_table(title, ["Set", "`bilateral`", "`nlm`"], itertools.starmap(row, sets.items()))


PARTS = (uneven, zoom, series, raw, flux, lines, weave, warnings, assess, sigma_range)

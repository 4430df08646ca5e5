"""Fits the constants of core/auto/cost_model.h or risk_model.h, as docs/auto.md describes."""

import argparse
import itertools
import subprocess
from collections.abc import Iterator

import data
import numpy as np
import scipy.optimize
from library import BUILD, Array, bilateral
from markdown_table import row, table

# Errors and risks, in tolerances, decide nothing below the first of these, and above the second
# they all lead to a repair. Neither kind may pull on the fit.
NEGLIGIBLE = 0.1
HOPELESS = 1000
# The low-rank route's threshold for repairs, in tolerances.
THRESHOLD = 9
# Pixels whose error is below one tolerance are thinned to this share, and weighted.
KEPT_SHARE = 0.05


def fit_cost() -> None:
    """Least squares on the relative error of each time, with no constant below 0."""
    lines = [line.split(",") for line in run("tune_cost").decode().splitlines()]
    names, now = lines[0][2:], np.array(lines[1][2:], float)
    pieces = np.array([line[0] for line in lines[2:]])
    numbers = np.array([line[1:] for line in lines[2:]], float)
    relative = numbers[:, 1:] / numbers[:, :1]
    norms = np.linalg.norm(relative, axis=0)
    seconds = scipy.optimize.nnls(relative / norms, np.ones(len(relative)))[0] / norms
    unit = seconds[names.index("exact_rows")]
    print(f"One thread does {1 / unit:.2g} units of work a second.")
    show(names, now, seconds / unit)
    table("Piece", "Timings", "Price over time, lowest", "Median", "Highest")
    for piece in dict.fromkeys(pieces):
        ratios = relative[pieces == piece] @ seconds
        row(piece, f"{len(ratios)}", *(f"{x:.2f}" for x in np.quantile(ratios, [0, 0.5, 1])))


def training_images() -> Iterator[tuple[Array, Array | None]]:
    """Inputs and their guides. The accuracy suite marks which of its groups are not among them."""
    for number in range(1, 19, 3):
        yield data.kodak(number), None
    yield data.picture("classic/barbara512.png"), None
    yield data.picture("guided/carpet_noflash.jpg"), data.picture("guided/carpet_flash.jpg")
    yield data.depth(), None
    yield data.disparity(), data.picture("guided/motorcycle_left.png")
    yield data.cave()[128:384, 128:384], None
    yield data.spm152()[40:136, 64:160, 44:172], None


def risk_rows(columns: int) -> Iterator[Array]:
    """The table of tuning/risk.cc, after a column for the row's weight."""
    random = np.random.default_rng(0)
    for turn, (image, guide) in enumerate(training_images()):
        tensors = [image] if guide is None else [image, guide]
        peaks = [bilateral(t, 0, 1, calibrate_only=True).report["error"]["peak"] for t in tensors]
        samples = b"".join(tensor.astype(np.float32).tobytes() for tensor in tensors)
        spaces = (2, 3) if image.ndim == 4 else (3, 5, 10)
        for i, (space, share) in enumerate(itertools.product(spaces, (0.02, 0.06, 0.16, 0.4))):
            lorentz = int((turn + i) % 7 == 0)
            channels = (image.shape[-1], 0 if guide is None else guide.shape[-1])
            request = (space, share * peaks[-1], lorentz, peaks[0], *channels, *image.shape[:-1])
            rows = np.frombuffer(run("tune_risk", *request, given=samples), np.float32)
            rows = rows.reshape(-1, columns)
            share_kept = np.where(rows[:, 0] > 1, 1, KEPT_SHARE)
            kept = random.random(len(rows)) < share_kept
            # Every request counts alike, however large its tiles are.
            weights = 1 / share_kept[kept] / len(rows)
            yield np.column_stack([weights, rows[kept]])


def fit_risk() -> None:
    """Minimises (error / risk)^2 / 2 + log(risk), with errors and risks both being squares.

    That is the likelihood for a normal error, but with its first term squared, since a risk that is
    too low lets a wrong pixel stand and one that is too high only costs a repair.
    """
    listing = dict(line.split() for line in run("tune_risk").decode().splitlines())
    names, now = list(listing), np.array(list(listing.values()), float)
    rows = np.concatenate(list(risk_rows(len(names) + 2)))
    weights, errors, changes = rows[:, :3].T
    terms, rough_errors, rough_risks = np.asfortranarray(rows[:, 3:-2]), rows[:, -2], rows[:, -1]
    free = np.array([not name.endswith("guard") and name != "rough" for name in names])
    capped = np.minimum(errors, HOPELESS) + NEGLIGIBLE

    def risks(constants: Array) -> Array:
        return np.asarray(terms @ constants[:-2] * (1 + constants[-2] * changes))

    def loss(constants: Array) -> float:
        variances = 1 / (1 / risks(constants) + 1 / HOPELESS) + NEGLIGIBLE
        return float(np.average((capped / variances) ** 2 / 2 + np.log(variances), 0, weights))

    def with_free(logarithms: Array, others: Array) -> Array:
        constants = others.copy()
        constants[free] = np.exp(logarithms)
        return constants

    # The guards come on top of the fit. Within it they would displace the other terms.
    start = np.log(now[free])
    best = scipy.optimize.minimize(lambda x: loss(with_free(x, 0 * now)), start, tol=1e-4)
    fitted = with_free(best.x, now)
    # Rough weights' risks are to add up to their errors. A few huge ones must not decide that.
    damped = weights / np.maximum(rough_risks, HOPELESS)
    fitted[-1] = damped @ rough_errors / (damped @ rough_risks)
    show(names, now, fitted)
    table("Constants", "Loss", "Pixels to repair", "Mean error left", "Worst error left")
    for label, constants in (("now", now), ("fitted", fitted)):
        repaired = risks(constants) > THRESHOLD
        left = np.where(repaired, 0, errors)
        share, mean = (np.average(each, 0, weights) for each in (repaired, left))
        row(label, f"{loss(constants):.3f}", f"{share:.1%}", f"{mean:.2f}", f"{left.max():.0f}")


def run(program: str, *arguments: object, given: bytes = b"") -> bytes:
    command = [str(BUILD / "bench" / program), *map(str, arguments)]
    return subprocess.run(command, input=given, stdout=subprocess.PIPE, check=True).stdout


def show(names: list[str], now: Array, fitted: Array) -> None:
    table("Constant", "Now", "Fitted")
    for name, old, new in zip(names, now, fitted, strict=True):
        row(name, f"{old:.3g}", f"{new:.2g}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=["cost", "risk"])
    {"cost": fit_cost, "risk": fit_risk}[parser.parse_args().model]()

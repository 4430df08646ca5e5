"""Times this build of the core in turns with an earlier one, on one thread."""

import argparse
import re
from functools import partial
from pathlib import Path
from typing import Any

import library
import numpy as np
from markdown_table import row, table
from peers import in_turn
from runs import ours
from works import Work, works


def compare(work: Work, earlier: Path, rounds: int) -> None:
    """Prints means over the work's subjects."""
    figures = []
    for tensors in work.subjects():
        arrays = {name: np.ascontiguousarray(array) for name, array in tensors.items()}
        options: dict[str, Any] = arrays | work.options | {"threads": 1}
        calls = {"then": partial(ours, core=earlier, **options), "now": partial(ours, **options)}
        times = [1e3 * seconds for seconds, _ in in_turn(calls, rounds).values()]
        figures.append([*times, float(library.run(**options).report["error"]["psnr_db"])])
    then, now, decibels = np.mean(figures, axis=0)
    quality = f"{decibels:.0f}" if np.isfinite(decibels) else "exact"
    row(work.label, f"{then:.1f}", f"{now:.1f}", f"{then / now:.2f}", quality)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("core", type=Path, help="a checkout of the earlier commit, built")
    parser.add_argument("--only", default="", help="a pattern for the rows' labels")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--no-avx512", action="store_true")
    arguments = parser.parse_args()
    for core in (arguments.core, None):
        instructions = library.allow_avx512(not arguments.no_avx512, core)
    table(f"Work, with {instructions}", "Earlier, ms", "Now, ms", "Speed-up", "Reported PSNR, dB")
    for work in works():
        if re.search(arguments.only, work.label):
            compare(work, arguments.core, arguments.rounds)


if __name__ == "__main__":
    main()

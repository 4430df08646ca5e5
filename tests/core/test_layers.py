"""The folders of core/ include each other in one direction only."""

import graphlib
import re
from pathlib import Path

CORE = Path(__file__).resolve().parents[2] / "core"


def folder(path):
    return path.parts[0] if len(path.parts) > 1 else "."


def test_no_folders_include_each_other_in_a_cycle():
    graph = {}
    for file in [*CORE.rglob("*.h"), *CORE.rglob("*.cc")]:
        own = folder(file.relative_to(CORE))
        included = re.findall(r'#include "core/([^"]+)"', file.read_text())
        graph.setdefault(own, set()).update({folder(Path(name)) for name in included} - {own})
    assert "base" in graph["kernels"]
    graphlib.TopologicalSorter(graph).prepare()  # Raises CycleError, which names the folders.

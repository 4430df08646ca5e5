"""Loads a gateway of its own with good, slow and broken clients, and then judges it.

Every good request must be served with the right bytes or told to retry, and memory must stay level.
"""

import argparse
import collections
import http.client
import random
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import QUICK, Gateway, children, encode, scene, until

FILES = [
    encode(scene(*shape), kind)
    for shape, kind in [
        ((512, 768, 3), "jpeg"),
        ((200, 300, 3), "png"),
        ((200, 300, 3), "webp"),
        ((256, 256), "tiff"),
        ((64, 64, 30), "npy"),
    ]
]
CALLS = [("/v1/bilateral", QUICK), ("/v1/denoise", {})]
# How often each kind of client comes.
KINDS = ["good"] * 4 + ["slow", "cut", "leaving", "page"]
# Between the medians of the second and the last fifth of the time.
MOST_GROWTH = 1.2


def slowly(file):
    step = len(file) // 8 + 1
    for start in range(0, len(file), step):
        time.sleep(0.5)
        yield file[start : start + step]


def request(gateway, kind, dice, expected):
    """Returns the outcome, and whether it is right."""
    file = dice.choice(FILES)
    path, parameters = dice.choice(CALLS)
    if kind == "leaving":
        if dice.random() < 0.5:
            gateway.send(path, file, **parameters).close()
        else:
            with gateway.begin("/v1/denoise", len(file)) as peer:
                peer.sendall(file[:999])
        return "left", True
    body = {"slow": slowly(file), "cut": file[: dice.randrange(1, len(file) // 2)]}.get(kind, file)
    reply = (
        gateway.call("/page/upload", body)
        if kind == "page"
        else gateway.call(path, body, **parameters)
    )
    if reply.code == 429:
        return 429, "Retry-After" in reply.headers
    if kind == "cut":
        return reply.code, reply.code in (400, 415)
    return reply.code, reply.code == 200 and (kind == "page" or reply.body == expected[path, file])


def client(gateway, number, end, pause, expected):
    dice, outcomes = random.Random(number), collections.Counter()
    kind = KINDS[number % len(KINDS)]
    while time.monotonic() < end:
        try:
            outcome, right = request(gateway, kind, dice, expected)
        except (OSError, http.client.HTTPException) as error:
            outcome, right = repr(error), False
        outcomes[kind, outcome, right] += 1
        # All set out on the same beat, so that the line fills.
        time.sleep(pause - time.monotonic() % pause)
    return outcomes


def holdings(gateway):
    """The MiB and the descriptors of the gateway and of the process that starts its decoders."""
    folders = [
        Path(f"/proc/{pid}") for pid in (gateway.process.pid, *children(gateway.process.pid))
    ]
    pages = sum(int((folder / "statm").read_text().split()[1]) for folder in folders)
    return pages / 256, sum(len(list((folder / "fd").iterdir())) for folder in folders)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--clients", type=int, default=32)
    parser.add_argument("--pause", type=float, default=1, help="between a client's requests")
    arguments = parser.parse_args()
    flags = "--max-waiting", arguments.clients // 2, "--keep-seconds", 10
    with Gateway(*flags) as gateway, ThreadPoolExecutor(arguments.clients) as pool:
        expected = {
            (path, file): gateway.call(path, file, **parameters).body
            for path, parameters in CALLS
            for file in FILES
        }
        time.sleep(1)
        descriptors = holdings(gateway)[1]
        end = time.monotonic() + arguments.seconds
        clients = [
            pool.submit(client, gateway, number, end, arguments.pause, expected)
            for number in range(arguments.clients)
        ]
        memory = []
        while time.monotonic() < end:
            memory.append(holdings(gateway)[0])
            time.sleep(0.37)
        outcomes = sum((each.result() for each in clients), collections.Counter())
        until(lambda: holdings(gateway)[1] <= descriptors and len(gateway.decoders()) == 1)
        until(lambda: not any(gateway.folder.glob("*/*")))
    for (kind, outcome, right), count in sorted(outcomes.items(), key=str):
        print(f"{kind:8} {outcome!s:5} {count:6}{'' if right else '  WRONG'}")
    fifths = [
        statistics.median(memory[len(memory) * i // 5 : len(memory) * (i + 1) // 5])
        for i in range(5)
    ]
    print(
        "Median MiB in each fifth of the time:", *map(round, fifths), f"(at most {max(memory):.0f})"
    )
    level = fifths[-1] <= MOST_GROWTH * fifths[1]
    sys.exit(not (level and all(right for _, _, right in outcomes)))


if __name__ == "__main__":
    main()

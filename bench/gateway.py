"""What `hdfilter serve` adds to a JPEG's own work, and how soon its page answers."""

import http.client
import io
import json
import subprocess
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from statistics import median

import data
import numpy as np
from library import BUILD, Array
from markdown_table import row, table
from PIL import Image

ROUNDS = 7
PHOTOGRAPHS = range(1, 7)
QUERIES = {"bilateral": "sigma_space=5&sigma_range=50", "denoise": ""}
# The part of a picture that a window shows at 100%.
WINDOW = 700, 1000


def jpeg(picture: Array) -> bytes:
    file = io.BytesIO()
    Image.fromarray(picture).save(file, "jpeg", quality=90)
    return file.getvalue()


def post(
    address: str, path: str, body: bytes = b"", headers: Mapping[str, str] | None = None
) -> tuple[float, http.client.HTTPResponse, bytes]:
    """Times a request on a new connection, as curl makes it."""
    start = time.perf_counter()
    connection = http.client.HTTPConnection(address)
    connection.request("POST", path, body, headers or {})
    response = connection.getresponse()
    answer = response.read()
    seconds = time.perf_counter() - start
    connection.close()
    if response.status != 200:
        raise RuntimeError(answer.decode())
    return seconds, response, answer


def milliseconds(*seconds: float) -> list[str]:
    return [f"{1000 * each:.1f}" for each in seconds]


def round_trips(address: str, folder: Path) -> None:
    table("Kodak JPEG, in ms", "Decoding", "Filtering", "Encoding", "Round trip", "Added")
    with subprocess.Popen(
        BUILD / "bench/bench_file_steps", stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as steps:
        assert steps.stdin
        assert steps.stdout
        for operation, query in QUERIES.items():
            medians = []
            for number in PHOTOGRAPHS:
                file = jpeg(data.kodak(number))
                (folder / "in.jpg").write_bytes(file)
                rounds = []
                for _ in range(ROUNDS):
                    print(
                        operation,
                        folder / "in.jpg",
                        folder / "out.jpg",
                        file=steps.stdin,
                        flush=True,
                    )
                    own = [float(word) for word in steps.stdout.readline().split()]
                    trip = post(address, f"/v1/{operation}?{query}", file)[0]
                    rounds.append([*own, trip, trip - sum(own)])
                    # The request's child ends after the answer, and must not slow the other side.
                    time.sleep(0.01)
                medians.append(np.median(rounds, axis=0))
            row(f"`{operation}`", *milliseconds(*np.mean(medians, axis=0)))


def views(address: str) -> None:
    table("The page, in ms", "Opening", "A step of `strength`", "A step of `sigma_range`")
    noise = np.random.default_rng(0).normal(0, 8, (512, 768, 3))
    tile = np.clip(data.kodak(1) + noise, 0, 255).astype(np.uint8)
    for height, width in WINDOW, (3648, 5472):
        file = jpeg(np.tile(tile, (8, 8, 1))[:height, :width])
        opening, response, answer = post(address, "/page/upload", file)
        top, left = (height - WINDOW[0]) // 2, (width - WINDOW[1]) // 2
        headers = {
            "Cookie": response.headers["Set-Cookie"].split(";")[0],
            "Hdfilter-Upload": json.loads(answer)["id"],
            "Hdfilter-View": f"1,0,{top},{left},{WINDOW[0]},{WINDOW[1]},1,0,1,2,1,1",
        }
        steps = [
            median(
                post(address, f"/page/picture/{path}{i}", b"", headers)[0] for i in range(ROUNDS)
            )
            for path in ("denoise?strength=1.", "bilateral?sigma_space=3&sigma_range=3")
        ]
        row(f"{width} x {height}", *milliseconds(opening, *steps))


def main() -> None:
    command = [str(BUILD / "bin/hdfilter"), "serve", "--http=127.0.0.1:0", "--log-level=off"]
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as gateway,
    ):
        try:
            assert gateway.stdout
            address = gateway.stdout.readline().split("/")[2]
            round_trips(address, Path(folder))
            views(address)
        finally:
            gateway.terminate()


if __name__ == "__main__":
    main()

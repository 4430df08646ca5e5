"""Measures a real server on loopback. Each check prints its figures and fails if it misses."""

import hashlib
import itertools
import json
import math
import statistics
import sys
import time
import timeit
from concurrent.futures import ThreadPoolExecutor

import traffic
from harness import (
    IDENTITY,
    MIB,
    Server,
    Stub,
    chunks,
    connect,
    header,
    messages,
    noise,
    request,
    run,
    samples,
    wait_for,
)
from slow_link import slow_link
from traffic import bilateral


def resting_mib(server):
    wait_for(lambda: server.metric("hdfilter_reserved_bytes") == 0)
    time.sleep(2)
    return server.memory_mib("VmRSS")


def mixed():
    """100,000 requests from 64 clients, good and careless, against a budget of 128 MiB."""
    return traffic.run(100_000)


def short():
    """The same with 1,000 requests."""
    return traffic.run(1000)


def overload():
    """Throughput and memory from one client to four times as many as the server can hold."""
    # One job computes and seven wait, so 8 clients fill it.
    # Refused clients either back off as ours do, or come back every 0.1 s (no retries).
    runs = {level: [] for level in [(1, 6), (2, 6), (8, 6), (32, 6), (32, 0)]}
    with Server("--threads=2", "--max-queued-jobs=7", "--memory-budget=128MiB") as server:
        # In turns, so that a slow spell of the machine does not fall on one level alone. Each
        # is long enough that starting 32 clients is a small part of it.
        for clients, retries in [*runs] * 5:
            flags = ["--server", server.address, "--concurrency", clients, "--duration=6"]
            printed = run("hdfilter", "load", *flags, "--retries", retries, "--json").stdout
            runs[clients, retries].append(json.loads(printed))
        peak = server.memory_mib("VmHWM")
    rates = {}
    for level, summaries in runs.items():
        summary = sorted(summaries, key=lambda summary: summary["requests_per_second"])[2]
        rates[level] = summary["requests_per_second"]
        times = ", ".join(f"p{p} {1e3 * summary[f'p{p}_seconds']:.0f} ms" for p in (50, 95, 99))
        print(
            f"clients, retries {level}: {rates[level]:.1f}/s, {times}, failed {summary['failed']}"
        )
    polite, insistent = (rates[32, retries] / max(rates.values()) for retries in (6, 0))
    print(f"{polite:.0%} of the peak rate with backoff and {insistent:.0%} without")
    print(f"at most {peak:.0f} MiB with a budget of 128")
    return min(polite, insistent) >= 0.9 and peak <= 128


def latency():
    """How soon a cancel stops each kind of job, and small requests during a long job."""
    image = noise(3000, 3000, 3)
    nlm = {"nlm": {"sigma_range": [300]}}
    kinds = {"auto": bilateral(20, 15), "nlm": nlm, "denoise": {"denoise": {}}}
    for method in ("exact", "clustering", "shiftable", "nystrom"):
        kinds[method] = bilateral(20, 15, method=f"METHOD_{method.upper()}", landmarks=64)
    kinds["monte-carlo"] = {**nlm, "method": "METHOD_MONTE_CARLO"}
    worst = {}
    with Server("--max-work=inf") as server:
        for (name, options), delay in itertools.product(kinds.items(), (0, 0.03, 0.1, 0.3, 0.8)):
            call = server.stream(messages(image, options))
            wait_for(lambda: server.metric("hdfilter_running_jobs"))
            time.sleep(delay)
            lines, start = len(server.lines), time.monotonic()
            if call.cancel():
                while len(server.lines) == lines and server.metric("hdfilter_running_jobs"):
                    time.sleep(0.001)
                worst[name] = max(worst.get(name, 0), time.monotonic() - start)
        print("slowest stop:", ", ".join(f"{name} {1e3 * s:.0f} ms" for name, s in worst.items()))

        long_job = server.occupy()
        small = request(noise(128, 128, 3))
        for name, call in {
            "health": server.ready,
            "128 x 128": lambda: server.filter(small),
        }.items():
            seconds = timeit.repeat(call, number=1, repeat=100)
            median, most = 1e3 * statistics.median(seconds), 1e3 * max(seconds)
            print(f"{name} during a long job: {median:.1f} ms, at most {most:.0f}")
        assert long_job.cancel()
    return max(worst.values()) < 0.1


def link():
    """24 photographs at once over a link of 50 ms and 5 Mbit/s down, and a drain meanwhile."""
    images = [noise(512, 768, 3, seed=seed) for seed in range(24)]
    start = time.monotonic()
    with (
        Server() as server,
        slow_link(server.address, up=2.5e6, down=0.65e6) as address,
        connect(address) as channel,
        ThreadPoolExecutor(len(images)) as pool,
    ):
        calls = [Stub(channel).stream(messages(image, IDENTITY)) for image in images]
        results = pool.map(samples, calls)
        wait_for(lambda: len(server.events("request")) >= len(images) // 2, 300)
        server.drain()
        whole = sum(got == image.tobytes() for got, image in zip(results, images, strict=True))
    print(f"{whole} of {len(images)} came back whole in {time.monotonic() - start:.0f} s")
    return whole == len(images)


def cube():
    """A cube of more than 2 GiB, there and back with default channel settings."""
    shape = (3200, 3200, 224)
    size, block = math.prod(shape), noise(MIB).tobytes()
    sent, received = hashlib.sha1(), hashlib.sha1()

    def upload():
        yield header(shape, IDENTITY)
        for at in range(0, size, MIB):
            data = (at.to_bytes(8, "little") + block[8:])[: size - at]
            sent.update(data)
            yield from chunks(data)

    with Server() as server:
        for response in server.stream(upload()):
            received.update(response.chunk)
        extra = server.memory_mib("VmHWM") - 2 * size / MIB
        print(f"input + output + {extra:.0f} MiB, then {resting_mib(server):.0f} MiB at rest")
    return sent.digest() == received.digest() and extra <= 256


def main(names):
    checks = {check.__name__: check for check in (short, mixed, overload, latency, link, cube)}
    if unknown := set(names) - set(checks):
        sys.exit(f"no check named {unknown.pop()}: there are {', '.join(checks)}")
    missed = []
    for name in names or checks:
        print(f"== {name}: {checks[name].__doc__}", flush=True)
        if not checks[name]():
            missed.append(name)
    if missed:
        sys.exit(f"missed: {', '.join(missed)}")


if __name__ == "__main__":
    main(sys.argv[1:])

"""Seeded traffic from 64 clients, good and careless, to a small server that is restarted midway."""

import contextlib
import itertools
import os
import random
import socket
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import filter_pb2 as pb
import grpc
from harness import (
    IDENTITY,
    MIB,
    SERVICE,
    Server,
    Stub,
    connect,
    failure,
    header,
    messages,
    noise,
    reserved_port,
    samples,
    serialize,
    wait_for,
)
from harness import request as unary_request

Code = grpc.StatusCode
CLIENTS = 64
BUDGET_MIB = 128
BURST_CONNECTIONS = 200
# What docs/operations.md promises: the budget, the program, and each connection that has spoken.
BOUND_MIB = BUDGET_MIB + 48 + 0.5 * CLIENTS
# A client comes back soon after a restart, and gRPC retries nothing behind the tally's back.
CHANNEL = {"grpc.max_reconnect_backoff_ms": 200, "grpc.enable_retries": 0}
# Of each 1,000 requests. Each is a method of Traffic.
KINDS = {
    "small": 850,
    "large": 20,
    "paused": 20,
    "cancelled": 60,
    "malformed": 40,
    "oversized": 5,
    "stalled": 4,
    "burst": 1,
}


def bilateral(sigma_space, sigma_range, **options):
    return {"bilateral": {"sigma_space": [sigma_space], "sigma_range": [sigma_range]}, **options}


class Job:
    """A request as bytes for either RPC, and its result from a server with nothing else to do."""

    def __init__(self, stub, image, options):
        self.stream = [serialize(message) for message in messages(image, options)]
        self.alone = samples(stub.stream(self.stream))
        fits = max(image.size, len(self.alone)) < 4 * MIB - 4096
        self.unary = serialize(unary_request(image, options)) if fits else None


def small_job(stub, seed):
    rng = random.Random(seed)
    image = noise(rng.randint(1, 48), rng.randint(1, 48), rng.choice([1, 3, 8]), seed=seed)
    nlm = {"sigma_range": [200], "patch_radius": 1, "search_radius": 2}
    quick = [bilateral(1, 30, method="METHOD_EXACT"), bilateral(2, 200, output_type=7)]
    return Job(
        stub, image, rng.choice([*quick * 3, bilateral(6, 150), {"nlm": nlm}, {"denoise": {}}])
    )


def large_jobs(stub):
    """From the largest that Filter takes to one that needs most of the budget."""
    narrow = bilateral(0.3, 60, method="METHOD_EXACT")
    corner = {**IDENTITY, "region": {"offset": [5, 5], "shape": [900, 900]}}
    usual = [
        Job(stub, noise(2000, 2000), narrow),
        Job(stub, noise(1100, 1100, 3), IDENTITY),
        Job(stub, noise(200, 200, 3), bilateral(8, 80)),
        Job(stub, noise(1000, 1000), {**narrow, "output_type": "DATA_TYPE_FLOAT64"}),
        Job(stub, noise(4000, 5000), corner),
    ]
    return [*usual * 3, Job(stub, noise(9000, 9000), corner)]


def retryable(error):
    pushback = dict(error.trailing_metadata() or ()).get("grpc-retry-pushback-ms", -1)
    return error.code() == Code.UNAVAILABLE or int(pushback) >= 0


class Traffic:
    def __init__(self, server):
        self.address = server.address
        self.small_jobs = [small_job(server, seed) for seed in range(100)]
        self.large_jobs = large_jobs(server)
        self.too_large = serialize(pb.FilterStreamRequest(chunk=bytes(160 * MIB)))
        self.stalls = []
        self.tally = Counter()
        self.lock = threading.Lock()

    def count(self, name):
        with self.lock:
            self.tally[name] += 1

    def persist(self, attempt):
        """Tries again for as long as the API says that it is worth it."""
        end = time.monotonic() + 200
        while True:
            try:
                return attempt()
            except grpc.RpcError as error:
                if not retryable(error) or time.monotonic() > end:
                    raise
                self.count(f"retries after {error.code().name}")
            time.sleep(0.1)

    def expect(self, job, attempt):
        self.count("identical" if self.persist(attempt) == job.alone else "DIFFERENT")

    def expect_error(self, code, attempt):
        assert failure(lambda: self.persist(attempt)).code() == code

    def send(self, stub, rng, job):
        if job.unary and rng.random() < 0.5:
            self.expect(job, lambda: stub.filter(job.unary).output.data)
        else:
            self.expect(job, lambda: samples(stub.stream(job.stream)))

    def any_job(self, rng):
        return rng.choice(self.large_jobs if rng.random() < 0.1 else self.small_jobs)

    def small(self, stub, rng):
        self.send(stub, rng, rng.choice(self.small_jobs))

    def large(self, stub, rng):
        self.send(stub, rng, rng.choice(self.large_jobs))

    def paused(self, stub, rng):
        job = self.any_job(rng)
        at = rng.randrange(len(job.stream) + 1)

        def sent():
            yield from job.stream[:at]
            time.sleep(0.1)
            yield from job.stream[at:]

        self.expect(job, lambda: samples(stub.stream(sent())))

    def cancelled(self, stub, rng):
        sent = [*self.any_job(rng).stream, None]
        call = stub.open(*sent[: rng.randint(0, len(sent))])
        time.sleep(rng.random() * 0.05)
        call.cancel()

    def malformed(self, stub, rng):
        sent = self.any_job(rng).stream
        garbled = rng.choice([sent[1:], sent[:-1], [*sent, sent[-1]], [sent[0], b"\xff\xff"]])
        self.expect_error(Code.INVALID_ARGUMENT, lambda: samples(stub.stream(garbled)))

    def oversized(self, stub, rng):
        """A message or a tensor that is larger than the whole budget."""
        chunk = [self.small_jobs[0].stream[0], self.too_large]
        tensor = [header((20_000, 20_000), IDENTITY), *self.large_jobs[-1].stream[1:]]
        info = stub.channel.unary_unary(SERVICE + "GetServerInfo")
        cases = [
            (Code.RESOURCE_EXHAUSTED, lambda: stub.filter(self.too_large)),
            (Code.RESOURCE_EXHAUSTED, lambda: info(self.too_large)),
            (Code.INVALID_ARGUMENT, lambda: samples(stub.stream(chunk))),
            *[(Code.RESOURCE_EXHAUSTED, lambda: samples(stub.stream(tensor)))] * 3,
        ]
        self.expect_error(*rng.choice(cases))

    def stalled(self, stub, rng):
        """Leaves a call open that it never goes on with."""
        sent = self.any_job(rng).stream
        self.stalls.append(stub.open(*sent[: rng.randrange(len(sent))]))

    def burst(self, _stub, _rng):
        host, port = self.address.split(":")
        with contextlib.ExitStack() as held, contextlib.suppress(ConnectionError):
            for _ in range(BURST_CONNECTIONS):
                held.enter_context(socket.create_connection((host, port)))

    def run_client(self, seeds, on_request):
        stub = Stub(connect(self.address, CHANNEL))
        schedule = [kind for kind, count in KINDS.items() for _ in range(count)]
        for seed in seeds:
            on_request(seed)
            # A stride that shares no factor with 1,000 mixes the kinds and keeps their shares.
            kind = schedule[seed * 377 % len(schedule)]
            getattr(self, kind)(stub, random.Random(seed))
            self.count(kind)
        return stub


def run(requests):
    """Prints what happened, and returns whether all went as it should."""
    with reserved_port() as address, contextlib.ExitStack() as stack:
        flags = ["--listen", address, "--threads=2", f"--memory-budget={BUDGET_MIB}MiB"]
        servers = [stack.enter_context(Server(*flags, "--idle-timeout=5"))]
        traffic = Traffic(servers[0])
        peaks = []

        def restart_midway(seed):
            if seed != requests // 2:
                return
            old = servers[0]
            old.drain()
            servers.append(stack.enter_context(Server(*flags, "--idle-timeout=5")))
            peaks.append(old.peak_mib_until_exit())

        start = time.monotonic()
        seeds = iter(range(requests))
        with ThreadPoolExecutor(CLIENTS) as pool:
            stubs = list(
                pool.map(traffic.run_client, [seeds] * CLIENTS, itertools.repeat(restart_midway))
            )
        for error in map(failure, traffic.stalls):
            assert error.code() == Code.DEADLINE_EXCEEDED or retryable(error), error
        seconds = time.monotonic() - start
        for stub in stubs:
            stub.channel.close()
        wait_for(lambda: servers[1].metric("hdfilter_reserved_bytes") == 0)
        peaks.append(servers[1].memory_mib("VmHWM"))
        time.sleep(1.5)
        resting = servers[1].memory_mib("VmRSS")

    tally = traffic.tally
    print(f"{requests} requests in {seconds:.0f} s: {dict(tally)}")
    print(f"peak memory {peaks[0]:.0f} and {peaks[1]:.0f} MiB of {BOUND_MIB:.0f}", end="")
    print(f", then {resting:.0f} MiB at rest")
    # The sanitizers keep freed memory to themselves.
    within_bound = max(peaks) <= BOUND_MIB or "HDFILTER_SANITIZED" in os.environ
    return tally["identical"] == tally["small"] + tally["large"] + tally["paused"] and within_bound

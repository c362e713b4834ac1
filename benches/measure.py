"""Running a server on one core and its load on another, and comparing what two kinds of work cost."""

import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

# Many short turns, so that a disturbance of the machine meets both sides.
ROUNDS = int(os.environ.get("PALISADE_BENCH_ROUNDS", "9"))
MEASURED_CORE, LOAD_CORE = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))


@dataclass
class Request:
    url: str
    headers: dict[str, str]
    body: str | None = None

    def raw(self) -> bytes:
        url, body = urlsplit(self.url), (self.body or "").encode()
        method, target = "GET" if self.body is None else "POST", url.path + (f"?{url.query}" if url.query else "")
        headers = {"Host": url.netloc} | self.headers | ({"Content-Length": str(len(body))} if body else {})
        lines = [f"{method} {target} HTTP/1.1", *(f"{name}: {value}" for name, value in headers.items())]
        return "\r\n".join([*lines, "", ""]).encode() + body


@dataclass
class Load:
    requests: Sequence[Request]
    # Every right reply has it.
    expected: str
    connections: int = 16
    once: bool = False


@dataclass
class Cost:
    microseconds: float
    p99_ms: float | None = None


@dataclass
class Process:
    pid: int
    # PHP's server ends each reply by closing the connection, which wrk counts as an error.
    closes_connections: bool = False

    def cpu_seconds(self) -> float:
        """Of all its threads, in the kernel too. This is the clock that clock_getcpuclockid gives."""
        return time.clock_gettime(~self.pid << 3 | 2)

    def megabytes(self, field: str = "VmRSS") -> float:
        lines = Path(f"/proc/{self.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(f"{field}:")) * 1024 / 1e6

    def cpu_for(self, work: Callable[[], int]) -> Cost:
        """`work` returns how many requests it has made."""
        before, count = self.cpu_seconds(), work()
        # Audit events are stored after the reply, and count too.
        time.sleep(0.6)
        return Cost((self.cpu_seconds() - before) / count * 1e6)

    def serve(self, load: Load, seconds: int = 1) -> Cost:
        latencies = []

        def work() -> int:
            count, failed, cut_off, p99 = map(int, wrk(load, seconds).split()[-4:])
            if failed or not count or (cut_off and not self.closes_connections):
                sys.exit(f"{failed + cut_off} of {count} replies from {load.requests[0].url:.100} were wrong")
            latencies.append(p99 / 1000)
            return count

        return Cost(self.cpu_for(work).microseconds, latencies[0])


def wrk(load: Load, seconds: int) -> str:
    with tempfile.NamedTemporaryFile() as file:
        file.write(b"\0".join(request.raw() for request in load.requests))
        file.flush()
        options = ["-t1", f"-c{load.connections}", f"-d{seconds}s", "-s", str(Path(__file__).with_name("load.lua"))]
        arguments = [load.requests[0].url, "--", file.name, load.expected, "once" if load.once else "again"]
        return subprocess.check_output(pinned(LOAD_CORE, "wrk", *options, *arguments), text=True)


def pinned(core: int, *command: str) -> list[str]:
    return ["taskset", "-c", str(core), *command]


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


@contextmanager
def listening(command: list[str], port: int, **variables: str) -> Iterator[int]:
    """Runs a server until the block ends, and gives its process id."""
    with subprocess.Popen(command, env=os.environ | variables) as process:
        try:
            while process.poll() is None:
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.02)
            else:
                sys.exit(f"{' '.join(command)} did not start")
            yield process.pid
        finally:
            process.kill()


def compare(title: str, sides: dict[str, Callable[[], Cost]], ratio: str) -> None:
    """Measures two sides in turn. The ratio is the second side's cost over the first's."""
    rounds = [[measure() for measure in sides.values()] for _ in range(ROUNDS)]
    print(title)
    for name, costs in zip(sides, zip(*rounds, strict=True), strict=True):
        latencies = [cost.p99_ms for cost in costs if cost.p99_ms is not None]
        p99 = f", p99 {statistics.median(latencies):.1f} ms" if latencies else ""
        print(f"  {name}: {statistics.median(cost.microseconds for cost in costs):,.1f} µs of CPU{p99}")
    ratios = sorted(second.microseconds / first.microseconds for first, second in rounds)
    print(f"  {ratio}: {statistics.median(ratios):.2f} (from {ratios[0]:.2f} to {ratios[-1]:.2f})", flush=True)

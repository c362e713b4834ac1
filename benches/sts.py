"""WS-Trust Issue beside the bare signature, and a first sign-in beside the bare password hash.

The server and its peers run in turn on one core, and the load on another. Settings are the defaults, audit included.
"""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import argon2

ROUNDS = 5
SECONDS = 3
PASSWORD = "bench-password"
# Enough that none signs in twice, at any speed that Argon2id can reach.
NEW_ACCOUNTS = 1000
MEASURED_CORE, LOAD_CORE = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))
HASHER = argon2.PasswordHasher(time_cost=2, memory_cost=19456, parallelism=1)


@dataclass
class Server:
    pid: int
    url: str
    home: Path

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.pid}/stat").read_text().rsplit(")", 1)[1].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@dataclass
class Round:
    rate: float
    peer_rate: float
    p99_ms: float


def pinned(core: int, *command: str) -> list[str]:
    return ["taskset", "-c", str(core), *command]


def issue_request(login: str) -> str:
    trust = "http://docs.oasis-open.org/ws-sx/ws-trust/200512"
    return (
        '<s:Envelope xmlns:s="http://www.w3.org/2003/05/soap-envelope" xmlns:a="http://www.w3.org/2005/08/addressing">'
        f'<s:Header><a:Action s:mustUnderstand="1">{trust}/RST/Issue</a:Action><a:MessageID>urn:bench</a:MessageID>'
        '<Security xmlns="http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd">'
        f"<UsernameToken><Username>{login}</Username><Password>{PASSWORD}</Password></UsernameToken></Security>"
        f'</s:Header><s:Body><RequestSecurityToken xmlns="{trust}"><RequestType>{trust}/Issue</RequestType>'
        '<AppliesTo xmlns="http://schemas.xmlsoap.org/ws/2004/09/policy"><a:EndpointReference>'
        "<a:Address>urn:palisade:demo:echo</a:Address></a:EndpointReference></AppliesTo>"
        f"<KeyType>{trust}/Bearer</KeyType></RequestSecurityToken></s:Body></s:Envelope>"
    )


@contextmanager
def running(program: str) -> Iterator[Server]:
    with tempfile.TemporaryDirectory() as home:
        palisade = [program, "--demo", "--home", home]
        stored = HASHER.hash(PASSWORD)
        rows = "".join(f"user{number};{stored};staff\n" for number in range(ROUNDS * NEW_ACCOUNTS + 1))
        table = "login;password_hash;roles\n" + rows
        subprocess.run([*palisade, "import", "csv", "-"], input=table, text=True, check=True, stdout=subprocess.DEVNULL)
        listeners = ["listen", "listen-tls", "gateway-listen", "gateway-listen-tls"]
        serve = [*palisade, "serve", "--workers=1", *(f"--{name}=127.0.0.1:0" for name in listeners)]
        with subprocess.Popen(pinned(MEASURED_CORE, *serve), stdout=subprocess.PIPE, text=True) as process:
            try:
                assert process.stdout is not None
                url = ""
                for line in process.stdout:
                    url = line.split()[1] if line.startswith("  identity") else url
                    if line.startswith("Ready"):
                        break
                yield Server(process.pid, f"{url}/realms/default/sts", Path(home))
            finally:
                process.kill()


def load(server: Server, logins: list[str], connections: int) -> tuple[float, float]:
    """Returns right replies per CPU-second of the server, and the 99th percentile of latency in milliseconds."""
    requests = server.home / "requests"
    requests.write_text("".join(issue_request(login) + "\n" for login in logins))
    script = str(Path(__file__).with_name("issue.lua"))
    wrk = ["wrk", "-t1", f"-c{connections}", f"-d{SECONDS}s", "-s", script, server.url, "--", str(requests)]
    before = server.cpu_seconds()
    output = subprocess.run(pinned(LOAD_CORE, *wrk), capture_output=True, text=True, check=True).stdout
    # The last audit events are stored after the last reply, and count too.
    time.sleep(0.7)
    count, failed, p99 = map(int, output.split()[-3:])
    if failed or not count:
        sys.exit(f"{failed} of {count} replies were wrong")
    return count / (server.cpu_seconds() - before), p99 / 1000


def bare_signatures() -> float:
    speed = pinned(MEASURED_CORE, "openssl", "speed", "-mr", "-seconds", "2", "rsa2048")
    found = re.search(
        r"^\+F2:\d+:2048:([\d.]+)", subprocess.check_output(speed, text=True, stderr=subprocess.STDOUT), re.M
    )
    if not found:
        sys.exit("openssl speed printed no signing rate")
    return float(found[1])


def bare_hashes() -> float:
    os.sched_setaffinity(0, {MEASURED_CORE})
    count, before = 50, time.process_time()
    for _ in range(count):
        HASHER.hash(PASSWORD)
    return count / (time.process_time() - before)


def report(work: str, peer: str, rounds: list[Round]) -> None:
    ratios = sorted(one.rate / one.peer_rate for one in rounds)
    rate, peer_rate = statistics.median(one.rate for one in rounds), statistics.median(one.peer_rate for one in rounds)
    print(f"{work}: {rate:,.0f} per CPU-second, p99 {statistics.median(one.p99_ms for one in rounds):.1f} ms")
    print(f"  {peer}: {peer_rate:,.0f} per CPU-second")
    print(
        f"  ratio {statistics.median(ratios):.0%} (median of {ROUNDS} rounds, from {ratios[0]:.0%} to {ratios[-1]:.0%})"
    )


def main() -> None:
    remembered, first = [], []
    with running(sys.argv[1]) as server:
        for number in range(ROUNDS):
            rate, p99 = load(server, [f"user{ROUNDS * NEW_ACCOUNTS}"], connections=16)
            remembered.append(Round(rate, bare_signatures(), p99))
            rate, p99 = load(server, [f"user{number * NEW_ACCOUNTS + n}" for n in range(NEW_ACCOUNTS)], connections=1)
            first.append(Round(rate, bare_hashes(), p99))
    report("Issue, password verified within the last minute", "openssl speed rsa2048, signatures", remembered)
    report("Issue, first sign-in", "Argon2id with the same parameters, by the reference C code", first)


if __name__ == "__main__":
    main()

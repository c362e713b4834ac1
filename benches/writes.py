"""Cancellations and browser sign-ins a second on PostgreSQL, near and far, beside pgbench's single inserts."""

import base64
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlencode

import messages
import peers
from client import hidden_fields, send
from installation import HASHER, Home, Palisade
from measure import Load, Request, free_port, listening, wrk

ROUNDS = int(os.environ.get("PALISADE_BENCH_ROUNDS", "3"))
SECONDS = 3
CONNECTIONS = 64
POOL = 20
# More than a node can cancel in one round.
TOKENS = 20_000
PROGRAMS = max(Path("/usr/lib/postgresql").glob("*/bin"), default=Path(shutil.which("initdb") or "").parent)


@contextmanager
def postgres(folder: Path) -> Iterator[int]:
    """With its defaults, so each commit waits for the disk."""
    folder.mkdir()
    # It refuses to run as root.
    user = 65534 if os.getuid() == 0 else None
    if user:
        folder.parent.chmod(0o755)
        os.chown(folder, user, user)

    def run(program: str, *arguments: str) -> None:
        command = [str(PROGRAMS / program), "-D", str(folder), *arguments]
        subprocess.run(command, check=True, user=user, cwd="/", stdout=subprocess.DEVNULL)

    port = free_port()
    run("initdb", "-U", "palisade", "-A", "trust", "-E", "UTF8")
    run("pg_ctl", "start", "-w", "-l", str(folder / "log"), "-o", f"-h 127.0.0.1 -p {port} -k {folder}")
    try:
        yield port
    finally:
        run("pg_ctl", "stop", "-m", "immediate")


@contextmanager
def database_at(milliseconds: int, port: int) -> Iterator[str]:
    with ExitStack() as stack:
        if milliseconds:
            target, port = port, free_port()
            relay = [sys.executable, str(Path(__file__).with_name("relay.py")), *map(str, [port, target, milliseconds])]
            stack.enter_context(listening(relay, port))
        url = f"postgres://palisade@127.0.0.1:{port}/postgres"
        os.environ["PALISADE_DATABASE"] = url
        yield url


def inserts(url: str) -> float:
    table = "CREATE TABLE IF NOT EXISTS peer (id TEXT PRIMARY KEY, at BIGINT)"
    subprocess.run([PROGRAMS / "psql", "-qc", table, url], check=True, stderr=subprocess.DEVNULL)
    options = ["--no-vacuum", f"--client={POOL}", f"--time={SECONDS}", "--protocol=prepared", "--file=-", url]
    insert = "INSERT INTO peer VALUES (gen_random_uuid(), 1)"
    report = subprocess.check_output([PROGRAMS / "pgbench", *options], input=insert, text=True)
    return float(re.findall(r"tps = ([0-9.]+)", report)[0])


def rate(load: Load) -> float:
    count, failed, cut_off, _ = map(int, wrk(load, SECONDS).split()[-4:])
    if failed or cut_off or not count:
        sys.exit(f"{failed + cut_off} of {count} replies from {load.requests[0].url:.100} were wrong")
    if load.once and count > len(load.requests) - 2 * CONNECTIONS:
        sys.exit("the tokens have run out; raise TOKENS")
    return count / SECONDS


def cancelling(palisade: Palisade, login: str, count: int = TOKENS) -> Load:
    requests = [messages.about(palisade.sts, login, "Cancel", token) for token in palisade.tokens(count, login)]
    return Load(requests, "RequestedTokenCancelled", CONNECTIONS, once=True)


def signing_in(palisade: Palisade) -> Load:
    """Each posts a password, gets a new session, and is given a SAML response."""
    headers: dict[str, str] = {}
    form = hidden_fields(send(Request(messages.authn_request(f"{palisade.url}/realms/default/saml/sso"), headers)))
    headers["Content-Type"] = "application/x-www-form-urlencoded"
    bodies = [urlencode(form | {"username": f"user{n}", "password": messages.PASSWORD}) for n in range(1000)]
    requests = [Request(f"{palisade.url}/realms/default/sign-in", headers, body) for body in bodies]
    return Load(requests, messages.RESPONSE, CONNECTIONS)


def report(title: str, sides: dict[str, Callable[[], float]]) -> None:
    """Measures them in turn. Each ratio is to the first."""
    rounds = [[measure() for measure in sides.values()] for _ in range(ROUNDS)]
    print(title)
    for index, name in enumerate(sides):
        ratios = sorted(rates[index] / rates[0] for rates in rounds)
        spread = f"; {statistics.median(ratios):.3f} of the first (from {ratios[0]:.3f} to {ratios[-1]:.3f})"
        print(f"  {name}: {statistics.median(rates[index] for rates in rounds):,.0f} a second{spread * bool(index)}")
    sys.stdout.flush()


def main() -> None:
    os.environ["PALISADE_MASTER_KEY"] = base64.b64encode(os.urandom(32)).decode()
    logins = (f"user{number}" for number in range(1000))
    with tempfile.TemporaryDirectory() as folder, postgres(Path(folder) / "postgres") as port:
        home = Home(sys.argv[1], Path(folder), on_one_core=False)
        with database_at(0, port):
            home.fill(accounts=1000)

        def one_node(milliseconds: int) -> None:
            with database_at(milliseconds, port) as url, home.running() as node:
                sides = {
                    "pgbench, single inserts": lambda: inserts(url),
                    "Cancel": lambda: rate(cancelling(node, next(logins))),
                    "Browser sign-in": lambda: rate(signing_in(node)),
                    "Argon2id alone, on all cores": lambda: (
                        (os.cpu_count() or 1) * 1e6 / peers.bare_hash(HASHER).microseconds
                    ),
                }
                report(f"PostgreSQL {milliseconds} ms away", sides)

        def together(*nodes: Palisade) -> float:
            loads = [cancelling(node, next(logins), TOKENS // 4) for node in nodes]
            with ThreadPoolExecutor() as threads:
                return sum(threads.map(rate, loads))

        one_node(0)
        one_node(5)
        # So far away that the nodes wait for the database, and not for the processors that they share here.
        with database_at(50, port), home.running() as one, home.running() as two:
            sides = {"One node": lambda: together(one), "Two nodes": lambda: together(one, two)}
            report("Cancel, PostgreSQL 50 ms away", sides)


if __name__ == "__main__":
    main()

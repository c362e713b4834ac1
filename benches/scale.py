"""What requests and changes cost on an installation ten times as large, and what ten times as large a message costs."""

import shutil
import sqlite3
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path

import messages
import peers
from client import send
from installation import USER, Home, Palisade
from measure import Cost, Load, compare

RATIO = "cost, as a multiple"
CHANGES = 30
numbers = count()


@dataclass
class Site:
    home: Home
    server: Palisade
    realms: int

    def spread(self, name: str, per_realm: int, most: int = 100) -> list[str]:
        """As many names on each site, from all over its list."""
        total = self.realms * per_realm
        return [f"{name}{number}" for number in range(0, total, total // most)]

    def issuing(self) -> Load:
        pairs = zip(self.spread("user", 100, most=10) * 10, self.spread("urn:party:", 10), strict=True)
        requests = [messages.issue(self.server.sts, login, party) for login, party in pairs]
        for request in requests[:10]:
            send(request)
        return Load(requests, messages.ISSUED)

    def change(self, kind: str) -> None:
        server, number = self.server, next(numbers)
        if kind == "party":
            server.administer("POST", "/api/v1/realms/default/parties", {"id": f"urn:new:{number}"})
        elif kind == "account":
            server.administer("POST", "/api/v1/realms/default/users", {"name": f"new{number}"})
        elif kind == "realm":
            server.administer("PATCH", "/api/v1/realms/default", {"appearance": {"title": f"Title {number}"}})
        elif kind == "API":
            server.publish(f"new{number}", "${backend}")
        else:
            send(messages.about(server.sts, USER, "Cancel", server.tokens(1)[0]))

    def changes(self, kind: str) -> int:
        for _ in range(CHANGES):
            self.change(kind)
        return CHANGES

    def seconds_until_served(self) -> float:
        """For a change that another process has stored."""
        name = f"urn:later:{next(numbers)}"
        self.home.run("party", "add", name)
        stored = time.monotonic()
        while messages.ISSUED not in send(messages.issue(self.server.sts, USER, name), any_status=True):
            time.sleep(0.005)
        return time.monotonic() - stored


def filled(program: str, folder: Path, realms: int) -> Path:
    """It is kept for the next run, since each realm needs a new key."""
    home = Home(program, folder / f"{realms}-realms")
    if (home.path / "filled").exists():
        return home.path
    print(f"Filling {home.path}, which takes some minutes", file=sys.stderr)
    shutil.rmtree(home.path, ignore_errors=True)
    home.path.mkdir(parents=True)
    (home.path / "palisade.toml").write_text("gateway.properties.backend = 'http://127.0.0.1:9'")
    home.fill(accounts=100 * realms)
    home.run("apply", "-", given="".join(f"[[parties]]\nid = 'urn:party:{n}'\n" for n in range(10 * realms)))
    home.run("apply", "-", given="".join(f"[[realms]]\nname = 'realm{n}'\n" for n in range(1, realms)))
    with home.running() as server:
        for number in range(10 * realms):
            server.publish(f"api{number}", "${backend}")
    # By SQL, only because a million cancellations would each wait for the disk.
    rows = f"WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {1000 * realms})"
    with closing(sqlite3.connect(home.path / "data/palisade.db", isolation_level=None)) as database:
        database.execute("PRAGMA cache_size = -500000")
        database.execute(f"{rows} INSERT INTO revocations SELECT lower(hex(randomblob(16))), {2**62}, 0 FROM n")
    (home.path / "filled").touch()
    return home.path


def compare_sites(sites: list[Site]) -> None:
    def both(title: str, measure: Callable[[Site], Cost]) -> None:
        compare(title, {f"{site.realms:,} realms": partial(measure, site) for site in sites}, RATIO)

    def serving(load: Callable[[Site], Load]) -> Callable[[Site], Cost]:
        return lambda site: site.server.process.serve(load(site))

    browsers = {site.realms: site.server.signing_in() for site in sites}
    both("Issue", serving(Site.issuing))
    both("Validate", serving(lambda site: site.server.validating(site.server.tokens(100), seen=True)))
    both("SAML response", serving(lambda site: browsers[site.realms]))
    both("Gateway", serving(lambda site: site.server.calling(site.spread("api", 10))))
    for kind in ["party", "account", "realm", "API", "cancellation"]:
        both(f"One change: {kind}", partial(cost_of_change, kind))
    longest = max(sites[-1].seconds_until_served() for _ in range(10))
    print(f"A change by another process is served after at most {longest:.2f} s")


def cost_of_change(kind: str, site: Site) -> Cost:
    # So that the administrator's password is remembered.
    site.change(kind)
    return site.server.process.cpu_for(lambda: site.changes(kind))


def compare_sizes(site: Site) -> None:
    server, serve = site.server, site.server.process.serve
    logins = {f"{roles:,} roles": f"with{roles}" for roles in [300, 3000]}
    site.home.add_accounts((login, [f"role{n}" for n in range(int(login[4:]))]) for login in logins.values())
    time.sleep(1)

    def issue(login: str, batch: int = 1) -> Cost:
        return serve(server.issuing(login, batch))

    def validate(login: str) -> Cost:
        load = server.validating(server.tokens(60, login, batch=1), seen=False)
        return serve(Load(load.requests, load.expected, connections=1, once=True))

    for title, work in [("Issue a large token", issue), ("Validate a large token never seen", validate)]:
        compare(title, {name: partial(work, login) for name, login in logins.items()}, RATIO)
    compare("Issue a batch", {f"{batch} tokens": partial(issue, USER, batch) for batch in [10, 100]}, RATIO)


def main() -> None:
    program, kept, sites = sys.argv[1], Path(sys.argv[2]), []
    with ExitStack() as stack:
        backend = stack.enter_context(peers.backend())
        for realms in [100, 1000]:
            home = Home(program, Path(stack.enter_context(tempfile.TemporaryDirectory())))
            shutil.copytree(filled(program, kept, realms), home.path, dirs_exist_ok=True)
            (home.path / "palisade.toml").write_text(f"gateway.properties.backend = '{backend}'")
            server = stack.enter_context(home.running())
            memory = server.process.megabytes()
            print(f"{realms:,} realms: ready in {server.seconds_to_start:.2f} s, with {memory:.0f} MB")
            sites.append(Site(home, server, realms))
        compare_sites(sites)
        compare_sizes(sites[0])


if __name__ == "__main__":
    main()

"""Palisade with the default settings, filled with what the benchmarks ask for."""

import base64
import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import argon2

import messages
from client import send, signed_in
from measure import MEASURED_CORE, Load, Process, Request, pinned
from messages import APPLICATION, APPLICATION_URL, AUDIENCE, ISSUED, PASSWORD, VALID
from peers import REPLY

HASHER = argon2.PasswordHasher(time_cost=2, memory_cost=19456, parallelism=1)
ADMIN_PASSWORD = "bench-admin-password"
USER = "user0"
PARTIES = f"""
[[parties]]
id = "{AUDIENCE}"
[[parties]]
id = "{APPLICATION}"
sso = {{ acs = [{{ url = "{APPLICATION_URL}" }}], sign = "assertion" }}
"""


@dataclass
class Home:
    program: str
    path: Path
    on_one_core: bool = True

    def run(self, *arguments: str, given: str = "") -> None:
        command = [self.program, "--home", str(self.path), *arguments]
        subprocess.run(command, input=given, text=True, check=True, stdout=subprocess.DEVNULL)

    def add_accounts(self, accounts: Iterable[tuple[str, list[str]]]) -> None:
        stored = HASHER.hash(PASSWORD)
        rows = "".join(f"{login};{stored};{'|'.join(roles)}\n" for login, roles in accounts)
        self.run("import", "csv", "-", given="login;password_hash;roles\n" + rows)

    def fill(self, accounts: int) -> None:
        with self.running():
            self.run("apply", "-", given=PARTIES)
        self.add_accounts((f"user{number}", ["staff"]) for number in range(accounts))

    @contextmanager
    def running(self) -> Iterator["Palisade"]:
        listeners = [f"--{name}{tls}=127.0.0.1:0" for name in ["listen", "gateway-listen"] for tls in ["", "-tls"]]
        command = [self.program, "--home", str(self.path), "serve", *listeners]
        if self.on_one_core:
            command = pinned(MEASURED_CORE, *command, "--workers=1")
        variables, started = os.environ | {"PALISADE_ADMIN_PASSWORD": ADMIN_PASSWORD}, time.monotonic()
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=variables) as process:
            try:
                urls: dict[str, str] = {}
                for line in process.stdout or []:
                    urls |= dict(re.findall(r"^ +(identity|gateway) +(\S+)", line))
                    if line.startswith("Ready"):
                        break
                send(Request(f"{urls['identity']}/readyz", {}))
                yield Palisade(Process(process.pid), urls["identity"], urls["gateway"], time.monotonic() - started)
            finally:
                process.terminate()


@dataclass
class Palisade:
    process: Process
    url: str
    gateway_url: str
    seconds_to_start: float

    @property
    def sts(self) -> str:
        return f"{self.url}/realms/default/sts"

    def administer(self, method: str, path: str, document: object) -> None:
        login = base64.b64encode(f"admin:{ADMIN_PASSWORD}".encode()).decode()
        headers = {"Authorization": f"Basic {login}", "Content-Type": "application/json"}
        send(Request(self.url + path, headers, json.dumps(document)), method)

    def tokens(self, count: int, login: str = USER, batch: int = 100) -> list[str]:
        """New tokens. Issuing one does not make it known to the validator."""
        tokens: list[str] = []
        while len(tokens) < count:
            reply = send(messages.issue(self.sts, login, count=min(batch, count - len(tokens))))
            found = re.findall(r"<trust:RequestedSecurityToken>(.*?)</trust:RequestedSecurityToken>", reply)
            tokens += found or sys.exit("the STS has issued no token")
        return tokens

    def issuing(self, login: str = USER, count: int = 1) -> Load:
        request = messages.issue(self.sts, login, count=count)
        # So that the password is remembered.
        send(request)
        return Load([request], ISSUED, connections=16 if count == 1 else 1)

    def validating(self, tokens: list[str], seen: bool) -> Load:
        requests = [messages.about(self.sts, USER, "Validate", token) for token in tokens]
        for request in requests if seen else []:
            send(request)
        return Load(requests, VALID, once=not seen)

    def signing_in(self) -> Load:
        return signed_in(f"{self.url}/realms/default/saml/sso", f"{self.url}/realms/default/sign-in", USER)

    def publish(self, name: str, backend: str) -> None:
        """An API with a token policy and a role rule, and a client whose contract has a rate limit."""
        rule = {"rules": [{"pathPattern": "/orders/.*", "verb": "GET", "role": "staff"}]}
        limit = {"limit": 1_000_000_000, "granularity": "Client", "period": "Minute"}
        own = [policy("token-policy", {"audience": AUDIENCE}), policy("AuthorizationPolicy", rule)]
        api = {"organizationId": "bench", "apiId": name, "version": "1", "endpoint": backend, "apiPolicies": own}
        contract = {"apiOrgId": "bench", "apiId": name, "apiVersion": "1", "plan": "plain"}
        contracts = [contract | {"policies": [policy("RateLimitingPolicy", limit)]}]
        client = {"organizationId": "bench", "clientId": name, "version": "1", "contracts": contracts}
        self.administer("PUT", "/apiman-gateway-api/apis", api)
        self.administer("PUT", "/apiman-gateway-api/clients", client | {"apiKey": key_of(name)})

    def calling(self, names: list[str], url: str | None = None) -> Load:
        """`url` is that of another proxy, which gets the same requests."""
        base, [token] = f"{url or self.gateway_url}/apiman-gateway/bench", self.tokens(1)
        calls = [messages.api_call(f"{base}/{name}/1/orders/7", key_of(name), token) for name in names]
        return Load(calls, REPLY, connections=64)


def policy(name: str, config: object) -> dict[str, str]:
    return {"policyImpl": name, "policyJsonConfig": json.dumps(config)}


def key_of(api: str) -> str:
    return f"the-key-of-the-client-of-{api}"

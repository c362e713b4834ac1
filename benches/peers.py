"""What Palisade is measured beside."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import argon2

from client import signed_in
from measure import LOAD_CORE, MEASURED_CORE, Cost, Load, Process, free_port, listening, pinned
from messages import APPLICATION, APPLICATION_URL, PASSWORD

REPLY = "0123456789abcdef" * 64


def bare_signature() -> Cost:
    speed = pinned(MEASURED_CORE, "openssl", "speed", "-mr", "-seconds", "1", "rsa2048")
    output = subprocess.check_output(speed, text=True, stderr=subprocess.STDOUT)
    found = re.search(r"^\+F2:\d+:2048:([\d.]+)", output, re.M) or sys.exit("openssl speed printed no signing rate")
    return Cost(1e6 / float(found[1]))


def bare_hash(hasher: argon2.PasswordHasher) -> Cost:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {MEASURED_CORE})
    count, before = 30, time.process_time()
    for _ in range(count):
        hasher.hash(PASSWORD)
    os.sched_setaffinity(0, cores)
    return Cost((time.process_time() - before) / count * 1e6)


@contextmanager
def nginx(core: int, location: str, upstream: str = "") -> Iterator[tuple[Process, str]]:
    """One process with no access log, which closes no connection."""
    with tempfile.TemporaryDirectory() as folder:
        port, settings = free_port(), Path(folder, "nginx.conf")
        temporary = "".join(f"{kind}_temp_path .;" for kind in ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"])
        settings.write_text(
            "daemon off; master_process off; pid pid; events {}"
            f"http {{ access_log off; keepalive_requests 1000000000; client_header_buffer_size 8k; {temporary}"
            f"{upstream} server {{ listen 127.0.0.1:{port}; location / {{ {location} }} }} }}"
        )
        command = pinned(core, "/usr/sbin/nginx", "-p", folder, "-e", "stderr", "-c", str(settings))
        with listening(command, port) as pid:
            yield Process(pid), f"http://127.0.0.1:{port}"


@contextmanager
def backend() -> Iterator[str]:
    """It shares the core of the load."""
    with nginx(LOAD_CORE, f'return 200 "{REPLY}";') as (_, url):
        yield url


@contextmanager
def plain_proxy(backend_url: str) -> Iterator[tuple[Process, str]]:
    address = backend_url.removeprefix("http://")
    upstream = f"upstream backend {{ server {address}; keepalive 128; keepalive_requests 1000000000; }}"
    location = 'proxy_pass http://backend; proxy_http_version 1.1; proxy_set_header Connection "";'
    with nginx(MEASURED_CORE, location, upstream) as proxy:
        yield proxy


@contextmanager
def simplesamlphp(login: str) -> Iterator[tuple[Process, Load]]:
    """An identity provider with RSA-2048 that signs only the assertion, and the load of a signed-in browser."""
    with tempfile.TemporaryDirectory() as folder:
        port = free_port()
        url = f"http://127.0.0.1:{port}"
        pair = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=bench"]
        subprocess.run([*pair, "-keyout", "key", "-out", "certificate"], cwd=folder, check=True, capture_output=True)
        folders = dict.fromkeys(["certdir", "tempdir", "metadatadir", "session.phpsession.savepath"], folder)
        enabled = {"enable.saml20-idp": True, "module.enable": {"exampleauth": True}}
        logging = {"logging.handler": "errorlog", "logging.level": 3}
        person = {"0": "exampleauth:UserPass", f"{login}:{PASSWORD}": {"uid": [login], "Role": ["staff"]}}
        host = {"host": "__DEFAULT__", "privatekey": "key", "certificate": "certificate", "auth": "people"}
        application = {"AssertionConsumerService": APPLICATION_URL, "saml20.sign.response": False}
        for name, variable, value in [
            ("config", "config", {"baseurlpath": f"{url}/", "secretsalt": "bench"} | folders | enabled | logging),
            ("authsources", "config", {"people": person}),
            ("saml20-idp-hosted", "metadata", {"urn:bench:simplesamlphp": host}),
            ("saml20-sp-remote", "metadata", {APPLICATION: application}),
        ]:
            Path(folder, f"{name}.php").write_text(f"<?php ${variable} = json_decode('{json.dumps(value)}', true);")
        if "Zend OPcache" not in subprocess.check_output(["php", "-m"], text=True):
            sys.exit("PHP has no opcache")
        options = ["opcache.enable=1", "opcache.enable_cli=1", "opcache.validate_timestamps=0"]
        php = ["php", "-q", *(f"-d{option}" for option in options), "-S", f"127.0.0.1:{port}"]
        command = pinned(MEASURED_CORE, *php, "-t", "/usr/share/simplesamlphp/www")
        with listening(command, port, SIMPLESAMLPHP_CONFIG_DIR=folder) as pid:
            load = signed_in(f"{url}/saml2/idp/SSOService.php", f"{url}/module.php/core/loginuserpass.php", login)
            yield Process(pid, closes_connections=True), load

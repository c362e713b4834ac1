"""What the browser tests share: the server under test, peers on loopback, and Chromium.

The test that starts a script gives it the server in PALISADE_TEST_PROGRAM, _HTTP, _HTTPS and _GATEWAY. The script runs
in the server's home folder. If PALISADE_TEST_SCREENSHOTS names a folder, pictures of the pages go there.
"""

import contextlib
import os
import pathlib
import shutil
import socket
import subprocess
import time
import uuid

import requests
from playwright.sync_api import expect, sync_playwright

HTTP, HTTPS, GATEWAY = (os.environ[f"PALISADE_TEST_{name}"] for name in ("HTTP", "HTTPS", "GATEWAY"))
REALM = f"{HTTPS}/realms/default"
PASSWORD = "demo-password"
HOME = pathlib.Path.cwd()


def palisade(*arguments, given=""):
    command = [os.environ["PALISADE_TEST_PROGRAM"], "--demo", *map(str, arguments)]
    ran = subprocess.run(command, input=given, text=True, capture_output=True, check=False)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout


def eventually(what, holds):
    deadline = time.monotonic() + 20
    while not holds():
        assert time.monotonic() < deadline, f"it never came true that {what}"
        time.sleep(0.025)


def settle():
    """Waits until the server has heard of all changes so far, which reach it in order."""
    marker = f"urn:marker:{uuid.uuid4().hex}"
    palisade("party", "add", marker)
    known = lambda: "no address is" in requests.get(f"{HTTP}/idp", {"TARGET": marker}).text.lower()  # noqa: E731
    eventually("the server has heard of the changes", known)


def metadata():
    return requests.get(f"{HTTP}/realms/default/saml/metadata").text


def key_pair(name):
    """Returns the paths of the key and the certificate."""
    key, certificate = HOME / f"{name}.key", HOME / f"{name}.crt"
    request = f"req -x509 -newkey rsa:2048 -nodes -days 30 -subj /CN={name}".split()
    subprocess.run(["openssl", *request, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    return key, certificate


def free_port(host):
    with socket.create_server((host, 0)) as listener:
        return listener.getsockname()[1]


@contextlib.contextmanager
def running(command, host, port, **options):
    """Runs a server until the block ends. Its output is printed if the block fails."""

    def listens():
        assert process.poll() is None, "it has stopped"
        with socket.socket() as probe:
            return probe.connect_ex((host, port)) == 0

    log = HOME / f"peer-{port}.log"
    with log.open("w") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, start_new_session=True, **options)
    try:
        eventually(f"{command[0]} listens", listens)
        yield
    except BaseException:
        print(log.read_text()[-4000:])
        raise
    finally:
        process.terminate()
        process.wait()


@contextlib.contextmanager
def chromium():
    """Yields a function that opens a page in a new profile. A broken security policy on any page fails the test."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "chromium is not installed; scripts/test installs it"
    violations, pages = [], []
    with sync_playwright() as playwright:
        only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.*"
        browser = playwright.chromium.launch(executable_path=program, args=[only_loopback, "--no-proxy-server"])

        def new_page(**options):
            page = browser.new_context(ignore_https_errors=True, **options).new_page()
            page.on("console", lambda line: "Content Security Policy" in line.text and violations.append(line.text))
            pages.append(page)
            return page

        try:
            yield new_page
        except BaseException:
            print(*(f"{page.url}\n{page.inner_text('body')}" for page in pages), *violations, sep="\n\n")
            raise
        finally:
            browser.close()
    assert not violations, violations


def sign_in(page, login="alice", password=PASSWORD):
    page.get_by_label("User name").fill(login)
    page.get_by_label("Password").fill(password)
    page.keyboard.press("Enter")


def shows(page, text):
    expect(page.locator("body")).to_contain_text(text, timeout=20_000)


def picture(page, name):
    if folder := os.environ.get("PALISADE_TEST_SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png", full_page=True)

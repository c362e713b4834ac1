"""Every page, used by keyboard and labels, on a desktop and a phone, and checked by axe-core."""

import base64
import hmac
import pathlib
import time

from harness import HOME, HTTP, PASSWORD, REALM, chromium, key_pair, palisade, picture, settle, shows, sign_in
from playwright.sync_api import expect

AXE = (pathlib.Path(__file__).parent.parent / "node_modules/axe-core/axe.min.js").read_text()
NOWHERE = "http://127.0.0.1:1"
MARKUP = '<img src=x>Orders & "more"'


def check(page, name, text):
    shows(page, text)
    picture(page, name)
    page.evaluate(AXE)
    # It would fetch the style sheet, which the page's policy forbids.
    found = page.evaluate("axe.run({preload: false})")["violations"]
    assert not found, (name, [(rule["id"], rule["nodes"][0]["html"]) for rule in found])
    assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth"), f"{name} is too wide"
    assert page.locator("main img").count() == 0


def code(key, steps_ahead=0):
    mac = hmac.digest(base64.b32decode(key), (int(time.time()) // 30 + steps_ahead).to_bytes(8), "sha1")
    return f"{(int.from_bytes(mac[mac[-1] & 15 :][:4]) & 0x7FFFFFFF) % 1_000_000:06}"


def fill(page, fields):
    for label, value in fields.items():
        page.get_by_label(label, exact=True).fill(value)
    page.keyboard.press("Enter")


for name in ("Expenses", "Team wiki", MARKUP):
    palisade("party", "add", f"urn:example:{len(name)}", "--acs", f"{NOWHERE}/{len(name)}", "--name", name)
palisade("party", "add", "urn:example:hidden", "--acs", NOWHERE, "--name", "Payroll", "--allow-role", "payroll")
provider = ["--id", "urn:example:idp", "--sso", NOWHERE, "--cert", key_pair("idp")[1], "--label", "Contoso"]
palisade("provider", "add", "partner", *provider)
dates = ["--effective", "2020-01-01", "--expires", "2020-06-01"]
palisade("credential", "add", "bob", "--type", "password", "--secret-stdin", *dates, given=PASSWORD)
settle()

with chromium() as new_page:
    page = new_page(viewport={"width": 1100, "height": 720})
    # Plain HTTP on loopback works too.
    page.goto(f"{HTTP}/idp?SAML_VERSION=2.0&TARGET=urn:example:9")
    check(page, "sign-in", "to continue to Team wiki")
    sign_in(page, password="wrong")
    check(page, "sign-in-refused", "The user name or password is wrong.")
    page.goto(REALM)
    expect(page.get_by_label("User name")).to_be_focused()
    page.keyboard.type("alice")
    page.keyboard.press("Tab")
    page.keyboard.type(f"{PASSWORD}\n")
    check(page, "applications", MARKUP)
    assert "Payroll" not in page.content()

    page.get_by_role("link", name="Account").click()
    page.get_by_role("link", name="Set it up").click()
    check(page, "two-step", "Scan with")
    key = page.locator("#key").inner_text().replace(" ", "")
    fill(page, {"The code that the app shows": code(key), "Your password": PASSWORD})
    check(page, "recovery-codes", "They are not shown again")
    recovery = page.locator(".codes code").all_inner_texts()

    (HOME / "logo.svg").write_text(
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="-5 -5 10 10"><circle r="4" fill="#e8a317"/></svg>'
    )
    palisade("realm", "set", "default", "--title", "Acme", "--color", "#e8a317", "--logo", "logo.svg")
    settle()
    phone = new_page(viewport={"width": 340, "height": 680}, color_scheme="dark")
    phone.goto(f"{REALM}/account")
    check(phone, "phone-sign-in", "Acme")
    assert phone.locator(".brand img").evaluate("logo => logo.naturalWidth") > 0
    sign_in(phone)
    check(phone, "phone-code", "Enter your code")
    fill(phone, {"Code": recovery[0].upper()})
    check(phone, "phone-account", "Recovery codes left: 9")

    page.get_by_role("link", name="I have kept them").click()
    check(page, "account", "This browser")
    page.get_by_role("button", name="End the sign-in").click()
    shows(page, "Done.")
    phone.goto(REALM)
    sign_in(phone)
    fill(phone, {"Code": code(key, 1)})
    check(phone, "phone-applications", "Your applications")

    fill(
        page,
        {"Current password": PASSWORD, "New password": "a new passphrase", "New password again": "a new passphrase"},
    )
    shows(page, "Your password has been changed")
    page.goto(f"{REALM}/saml/sso?TARGET=urn:example:hidden")
    check(page, "error", "only for holders of certain roles")
    page.goto(f"{REALM}/sign-out")
    check(page, "sign-out", "Sign out?")
    expect(page.get_by_role("button")).to_be_focused()
    page.keyboard.press("Enter")
    check(page, "signed-out", "close the browser too")

    page.goto(REALM)
    sign_in(page, "bob")
    check(page, "expired-password", "has expired")
    fill(page, {"New password": "bob's new one", "New password again": "bob's new one"})
    shows(page, "Your applications")

    # Without scripts, the response waits for a click.
    plain = new_page(java_script_enabled=False, viewport={"width": 1100, "height": 720})
    plain.goto(f"{REALM}/saml/sso?TARGET=urn:example:8")
    sign_in(plain, "bob", "bob's new one")
    shows(plain, "Signing you in to Expenses")
    picture(plain, "onward")
    plain.goto(f"{REALM}/?GLO=true")
    shows(plain, "You may still be signed in")
    picture(plain, "partly-signed-out")

"""What the console's tests share. They start from an empty server, and use it by labels and roles."""

import os
import pathlib

import requests
from harness import HTTP, HTTPS, picture, shows, sign_in
from playwright.sync_api import expect

AXE = (pathlib.Path(__file__).parent.parent / "node_modules/axe-core/axe.min.js").read_text()
ADMIN = ("admin", os.environ["PALISADE_ADMIN_PASSWORD"])
PASSWORD = "a long passphrase"
MARKUP = '<img src=x onerror=alert(1)> & "co"'


def rest(method, path, body=None):
    reply = requests.request(method, HTTP + path, json=body, auth=ADMIN)
    assert reply.ok, (path, reply.text)
    return reply.json() if reply.content else None


class Console:
    def __init__(self, new_page, login=ADMIN, address="", **options):
        self.page = new_page(**({"viewport": {"width": 1280, "height": 800}, "locale": "en-GB"} | options))
        self.page.set_default_timeout(20_000)
        self.errors = []
        self.page.on("pageerror", lambda error: self.errors.append(error))
        self.page.goto(f"{HTTPS}/console{address}")
        sign_in(self.page, *login)
        self.page.locator("#menu ~ main h1").wait_for()
        self.settle()

    def settle(self):
        # A change of address or a submitted form takes effect in the next task.
        self.page.evaluate("new Promise(done => setTimeout(done))")
        self.page.locator("[aria-busy]").first.wait_for(state="detached")

    def front(self):
        dialogs = self.page.locator("dialog[open]")
        return dialogs.last if dialogs.count() else self.page.locator("main")

    def go(self, address):
        self.page.goto(f"{self.page.url.split('#')[0]}#/{address}")
        self.settle()

    def open(self, title):
        self.page.locator("#menu").get_by_role("link", name=title, exact=True).click()
        self.settle()

    def follow(self, text):
        self.front().get_by_role("link", name=text, exact=True).first.click()
        self.settle()

    def press(self, *labels):
        for label in labels:
            self.front().get_by_role("button", name=label, exact=True).click()
            self.settle()

    def field(self, label):
        return self.front().get_by_label(label, exact=True).last

    def fill(self, fields, *then_press):
        for label, value in fields.items():
            field = self.field(label)
            if isinstance(value, bool):
                field.set_checked(value)
            elif isinstance(value, pathlib.Path):
                field.set_input_files(value)
            elif field.evaluate("it => it.tagName") == "SELECT":
                field.select_option(label=value)
            else:
                field.fill(value)
        self.press(*then_press)

    def complains(self, label, text):
        expect(self.field(label)).to_have_attribute("aria-invalid", "true")
        expect(self.field(label).locator("..").locator(".error")).to_contain_text(text)

    def buttons(self):
        return sorted(set(self.page.locator("main button:visible").all_inner_texts()))

    def menu(self):
        return self.page.locator("#menu a").all_text_contents()

    def check(self, name, text):
        """The page shows the text, has no accessibility violation, fits the window, and has run no markup."""
        shows(self.page, text)
        picture(self.page, f"console-{name}")
        if not self.page.evaluate("'axe' in window"):
            self.page.evaluate(AXE)
        found = self.page.evaluate("axe.run({preload: false, resultTypes: ['violations']})")["violations"]
        assert not found, (name, [(rule["id"], rule["nodes"][0]["html"]) for rule in found])
        assert self.page.evaluate("document.documentElement.scrollWidth <= window.innerWidth"), f"{name} is too wide"
        assert self.page.locator("img:not(header img)").count() == 0 and not self.errors, (name, self.errors)
        assert "This page cannot be shown" not in self.page.title(), name

"""node-saml signs by SHA-1, asks for the e-mail address, and publishes a key to encrypt for."""

import base64
import pathlib
import re
from urllib.parse import quote

import requests
from harness import REALM, free_port, key_pair, metadata, palisade, running, settle
from plain_browser import Browser

port = free_port("127.0.0.1")
app = f"http://127.0.0.1:{port}"
script = pathlib.Path(__file__).parent.parent / "node-saml-app.js"
certificate = re.search("X509Certificate>([^<]+)", metadata())[1]

with running(["node", script, str(port), REALM, certificate, *key_pair("node")], "127.0.0.1", port):
    palisade("party", "add", "--metadata", "-", given=requests.get(f"{app}/metadata").text)
    settle()
    browser = Browser()
    browser.sees(f"{app}/login", "SHA-1")

    palisade("party", "set", "urn:example:node", "--insecure-allow-sha1")
    settle()
    for state in ("/page", "/a b~c*d!(é)'&x=+"):
        browser.sees(f"{app}/login?state={quote(state)}", f"node-saml greets alice@example.com as staff with {state}")
    response = base64.b64decode(browser.carried[-1]["SAMLResponse"]).decode()
    assert "aes256-gcm" in response and "alice" not in response
    browser.sees(f"{app}/logout", "node-saml knows nobody")

    browser.sees(f"{app}/login", "node-saml greets")
    browser.sees(f"{REALM}/saml/slo?GLO=true", "close the browser too")
    browser.sees(app, "node-saml knows nobody")

    palisade("party", "set", "urn:example:node", "--name-id", "transient")
    settle()
    browser.sees(f"{app}/login", "The NameIDPolicy cannot be met")

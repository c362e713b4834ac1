"""A small application on pysaml2. It signs its requests, and uses the POST binding where mod_auth_mellon redirects."""

import contextlib
import http.server
import threading
import urllib.parse

import harness
from saml2 import BINDING_HTTP_POST as POST
from saml2 import xmldsig
from saml2.client import Saml2Client
from saml2.config import SPConfig
from saml2.metadata import entity_descriptor


class Handler(http.server.BaseHTTPRequestHandler):
    """It has one user at a time, so it needs no cookie."""

    def do_GET(self):
        app = self.server
        if self.path == "/logout":
            [(_, sent)] = app.client.global_logout(app.user.name_id, sign=True).values()
            self.reply(sent["data"])
        elif self.path != "/":
            self.send_error(404)
        elif app.user:
            self.reply(f"pysaml2 greets {app.user.name_id.text} as {app.user.ava['Role'][0]}")
        else:
            request_id, sent = app.client.prepare_for_authenticate(relay_state="a&b=<c>", binding=POST, sign=True)
            app.outstanding[request_id] = "/"
            self.reply(sent["data"])

    def do_POST(self):
        app = self.server
        form = dict(urllib.parse.parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        if self.path == "/acs":
            assert form["RelayState"] == "a&b=<c>"
            app.user = app.client.parse_authn_request_response(form["SAMLResponse"], POST, app.outstanding)
            self.reply('<meta http-equiv="refresh" content="0;url=/">')
        elif "SAMLRequest" in form:
            sent = app.client.handle_logout_request(form["SAMLRequest"], app.user.name_id, POST, sign=True)
            app.user = None
            self.reply(sent["data"])
        else:
            status = app.client.parse_logout_request_response(form["SAMLResponse"], POST).response.status.status_code
            app.user = None
            self.reply(f"pysaml2 says goodbye: {(status.status_code or status).value.rsplit(':')[-1]}")

    def reply(self, html):
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()
        self.wfile.write(html.encode())

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serve():
    """Yields the server, with its `url` and `user`, and the path of its metadata."""
    app = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    app.url, app.user, app.outstanding = f"http://localhost:{app.server_port}", None, {}
    key, certificate = map(str, harness.key_pair("pysaml2"))
    service = {
        "endpoints": {
            "assertion_consumer_service": [(f"{app.url}/acs", POST)],
            "single_logout_service": [(f"{app.url}/slo", POST)],
        },
        "authn_requests_signed": True,
        "want_response_signed": True,
        "want_assertions_signed": True,
        "signing_algorithm": xmldsig.SIG_RSA_SHA256,
        "digest_algorithm": xmldsig.DIGEST_SHA256,
    }
    config = SPConfig().load(
        {
            "entityid": f"{app.url}/sp",
            "service": {"sp": service},
            "key_file": key,
            "cert_file": certificate,
            "encryption_keypairs": [{"key_file": key, "cert_file": certificate}],
            "metadata": {"inline": [harness.metadata()]},
            "allow_unknown_attributes": True,
            "preferred_binding": {"single_logout_service": [POST]},
        }
    )
    app.client = Saml2Client(config)
    metadata = harness.HOME / "pysaml2.xml"
    metadata.write_text(str(entity_descriptor(config)))
    threading.Thread(target=app.serve_forever, daemon=True).start()
    try:
        yield app, metadata
    finally:
        app.shutdown()

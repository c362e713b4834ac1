"""A member's page on the gateway gets neither the cookies nor the pages of the operator's application beside it."""

import http.server
import threading

import requests
from harness import GATEWAY, HTTP, PASSWORD, chromium, palisade, settle, shows

WIKI, MEMBERS = f"{GATEWAY}/apiman-gateway/ops/wiki/1/", f"{GATEWAY}/apiman-gateway/Acme/page/1/"
SCRIPT = f"""<script>
fetch("{WIKI}", {{credentials: "include"}}).then(reply => reply.text()).catch(() => "nothing")
    .then(text => document.body.append(" The script read " + text))
</script>"""


def backend(cookie, script):
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            if script and "If-None-Match" in self.headers:
                # These headers replace those of the page that the browser has kept.
                self.send_response(304)
                self.send_header("Content-Type", "application/json")
                self.send_header("Content-Security-Policy", "img-src *")
                return self.end_headers()
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            if self.path == "/kept":
                self.send_header("ETag", '"1"')
                self.send_header("Cache-Control", "no-cache")
            for number in range(20 if self.path == "/flood" else 0):
                self.send_header("Set-Cookie", f"big{number}={'x' * 3900}; Path=/")
            self.send_header("Set-Cookie", f"{cookie}; Path=/")
            self.end_headers()
            self.wfile.write(f"<body>Cookies: [{self.headers.get('Cookie', '')}]{script}".encode())

    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"http://127.0.0.1:{server.server_port}"


def as_member(path, **body):
    requests.post(f"{HTTP}/apiman{path}", json=body, auth=("alice", PASSWORD)).raise_for_status()


wiki = f"organization = 'ops'\nid = 'wiki'\nversion = '1'\npublic = true\nendpoint = '{backend('session=secret', '')}'"
palisade("apply", "-", given=f"[[apis]]\n{wiki}")
as_member("/organizations", name="Acme")
offer = {"endpoint": backend("session=members", SCRIPT), "endpointType": "rest", "publicAPI": True}
as_member("/organizations/Acme/apis", name="page", initialVersion="1", **offer)
as_member("/actions", type="publishAPI", organizationId="Acme", entityId="page", entityVersion="1")
settle()

with chromium() as new_page:
    page = new_page()
    page.goto(WIKI)
    page.goto(MEMBERS)
    shows(page, "Cookies: [] The script read nothing")
    page.goto(MEMBERS)
    shows(page, "Cookies: [session=members] The script read nothing")
    for _ in range(2):
        page.goto(f"{MEMBERS}kept")
        shows(page, "The script read nothing")
        page.goto(WIKI)
    page.goto(f"{MEMBERS}flood")
    page.goto(WIKI)
    shows(page, "Cookies: [session=secret]")

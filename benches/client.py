"""Single requests, with which a benchmark prepares its load."""

import base64
import html
import re
import sys
from http.client import HTTPConnection
from urllib.parse import urlencode, urljoin, urlsplit

from measure import Load, Request
from messages import PASSWORD, RESPONSE, authn_request


def send(request: Request, method: str | None = None, any_status: bool = False) -> str:
    """Returns the body of a successful reply. Cookies that it sets are added to the request's headers."""
    url = urlsplit(request.url)
    connection = HTTPConnection(url.netloc)
    method = method or ("GET" if request.body is None else "POST")
    connection.request(method, f"{url.path}?{url.query}".rstrip("?"), request.body, request.headers)
    reply = connection.getresponse()
    body = reply.read().decode()
    connection.close()
    old = request.headers.get("Cookie", "").split("; ")
    new = [cookie.split(";")[0] for cookie in reply.headers.get_all("Set-Cookie", [])]
    if new:
        request.headers["Cookie"] = "; ".join({pair.split("=")[0]: pair for pair in old + new if pair}.values())
    if reply.status in (302, 303):
        return send(Request(urljoin(request.url, reply.headers["Location"]), request.headers))
    if reply.status >= 300 and not any_status:
        sys.exit(f"{request.url:.100} answered {reply.status}: {body:.1000}")
    return body


def signed_in(url: str, form_url: str, login: str) -> Load:
    """Signs in at an identity provider as a browser would, and gives the load of that browser's further visits."""
    headers: dict[str, str] = {}
    visit = Request(authn_request(url), headers)
    fields = hidden_fields(send(visit)) | {"username": login, "password": PASSWORD}
    headers["Content-Type"] = "application/x-www-form-urlencoded"
    send(Request(form_url, headers, urlencode(fields)))
    del headers["Content-Type"]
    response = base64.b64decode(hidden_fields(send(visit))["SAMLResponse"]).decode()
    if response.count("<ds:SignatureValue>") != 1 or login not in response:
        sys.exit(f"the response of {url} is not one about {login} with one signature")
    return Load([visit], RESPONSE)


def hidden_fields(page: str) -> dict[str, str]:
    found = re.findall(r'<input type="hidden" name="(\w+)" value="([^"]*)"', page)
    return {name: html.unescape(value) for name, value in found}

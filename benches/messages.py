"""The messages that the benchmarks send."""

import base64
import zlib
from urllib.parse import urlencode

from measure import Request

PASSWORD = "bench-password"
AUDIENCE = "urn:bench:api"
APPLICATION, APPLICATION_URL = "urn:bench:web", "https://application.example/acs"
TRUST = "http://docs.oasis-open.org/ws-sx/ws-trust/200512"

# What a right reply holds.
ISSUED, VALID, RESPONSE = "</ds:SignatureValue>", "/status/valid<", 'name="SAMLResponse"'


def soap(url: str, login: str, verb: str, requests: list[str]) -> Request:
    kind = f"Batch{verb}" if len(requests) > 1 else verb
    start = f'<RequestSecurityToken xmlns="{TRUST}"><RequestType>{TRUST}/{kind}</RequestType>'
    body = "".join(f"{start}{request}</RequestSecurityToken>" for request in requests)
    if len(requests) > 1:
        body = f'<RequestSecurityTokenCollection xmlns="{TRUST}">{body}</RequestSecurityTokenCollection>'
    envelope = (
        '<s:Envelope xmlns:s="http://www.w3.org/2003/05/soap-envelope" xmlns:a="http://www.w3.org/2005/08/addressing">'
        f'<s:Header><a:Action s:mustUnderstand="1">{TRUST}/RST/{kind}</a:Action><a:MessageID>urn:bench</a:MessageID>'
        '<Security xmlns="http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd">'
        f"<UsernameToken><Username>{login}</Username><Password>{PASSWORD}</Password></UsernameToken></Security>"
        f"</s:Header><s:Body>{body}</s:Body></s:Envelope>"
    )
    return Request(url, {"Content-Type": "application/soap+xml"}, envelope)


def issue(url: str, login: str, audience: str = AUDIENCE, count: int = 1) -> Request:
    request = (
        '<AppliesTo xmlns="http://schemas.xmlsoap.org/ws/2004/09/policy"><a:EndpointReference>'
        f"<a:Address>{audience}</a:Address></a:EndpointReference></AppliesTo><KeyType>{TRUST}/Bearer</KeyType>"
    )
    return soap(url, login, "Issue", [request] * count)


def about(url: str, login: str, verb: str, token: str) -> Request:
    """Validate or Cancel."""
    return soap(url, login, verb, [f"<{verb}Target>{token}</{verb}Target>"])


def api_call(url: str, key: str, token: str) -> Request:
    return Request(url, {"X-API-Key": key, "Authorization": f"SAML {base64.b64encode(token.encode()).decode()}"})


def authn_request(url: str) -> str:
    """The address at which the application has a browser sign in, by the redirect binding."""
    request = (
        '<p:AuthnRequest xmlns:p="urn:oasis:names:tc:SAML:2.0:protocol" ID="_bench" Version="2.0" '
        f'IssueInstant="2025-01-01T00:00:00Z" AssertionConsumerServiceURL="{APPLICATION_URL}">'
        f'<Issuer xmlns="urn:oasis:names:tc:SAML:2.0:assertion">{APPLICATION}</Issuer></p:AuthnRequest>'
    )
    return f"{url}?{urlencode({'SAMLRequest': base64.b64encode(zlib.compress(request.encode(), wbits=-15))})}"

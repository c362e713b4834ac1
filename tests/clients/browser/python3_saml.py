"""python3-saml with its default settings, and then with all that it can ask for.

It is a library with no server, so the browser stops before its addresses and the message is handed over.
"""

import base64
from urllib.parse import parse_qsl, urlsplit

from harness import REALM, key_pair, metadata, palisade, settle
from onelogin.saml2.auth import OneLogin_Saml2_Auth
from onelogin.saml2.compat import to_string
from onelogin.saml2.idp_metadata_parser import OneLogin_Saml2_IdPMetadataParser
from plain_browser import Browser

APP = "http://127.0.0.1:1"
STATE = f"{APP}/~alice/a b*c"
PERSISTENT = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent"


def register(entity_id, more, security, *flags):
    endpoints = {"assertionConsumerService": {"url": f"{APP}/acs"}, "singleLogoutService": {"url": f"{APP}/slo"}}
    settings = OneLogin_Saml2_IdPMetadataParser.parse(metadata())
    settings["sp"] |= {"entityId": entity_id} | endpoints | more
    settings["security"] = settings.get("security", {}) | security
    published = arriving(settings).get_settings().get_sp_metadata()
    palisade("party", "add", "--metadata", "-", *flags, given=to_string(published))
    settle()
    return settings


def arriving(settings, url=APP, fields=None):
    parts = urlsplit(url)
    request = {"http_host": parts.netloc, "script_name": parts.path, "get_data": dict(parse_qsl(parts.query))}
    return OneLogin_Saml2_Auth(request | {"post_data": fields or {}}, settings)


def sign_in(browser, settings, **options):
    asking = arriving(settings)
    answered = arriving(settings, *browser.go(asking.login(STATE, **options)))
    answered.process_response(asking.get_last_request_id())
    assert answered.is_authenticated(), answered.get_last_error_reason()
    return answered


def sign_out_both_ways(browser, settings):
    user = sign_in(browser, settings)
    url = user.logout(STATE, user.get_nameid(), user.get_session_index(), name_id_format=user.get_nameid_format())
    answered = arriving(settings, *browser.go(url))
    answered.process_slo(request_id=user.get_last_request_id())
    assert not answered.get_errors(), answered.get_last_error_reason()

    passive = arriving(settings, *browser.go(arriving(settings).login(is_passive=True)))
    passive.process_response()
    assert "The person must sign in" in passive.get_last_error_reason()

    sign_in(browser, settings)
    asked = arriving(settings, *browser.go(f"{REALM}/saml/slo?GLO=true"))
    url = asked.process_slo()
    assert not asked.get_errors(), asked.get_last_error_reason()
    browser.sees(url, "close the browser too")
    return asked.get_last_request_xml()


browser = Browser(stop_at=APP)
plain = register("urn:example:python", {}, {})
user = sign_in(browser, plain, name_id_value_req="alice@example.com")
assert (user.get_nameid(), user.get_attribute("Role")) == ("alice", ["staff"])
assert "NotOnOrAfter" in sign_out_both_ways(browser, plain)

key, certificate = key_pair("python")
own = {"privateKey": key.read_text(), "x509cert": certificate.read_text(), "NameIDFormat": PERSISTENT}
wishes = ["authnRequestsSigned", "wantMessagesSigned", "wantAssertionsSigned", "wantAssertionsEncrypted"]
palisade("user", "set", "alice", "--attribute", "immutableId=Zm9v+w==")
flags = "--name-id attribute:immutableId --name-id-format persistent --name-id-encryption aes256-gcm"
flags += " --attribute urn:oid:2.5.4.42=first_name --attribute-friendly-name urn:oid:2.5.4.42=givenName"
demanding = register("urn:example:strict", own, dict.fromkeys([*wishes, "wantNameIdEncrypted"], True), *flags.split())
user = sign_in(browser, demanding)
assert b"EncryptedAssertion" in base64.b64decode(browser.carried[-1]["SAMLResponse"])
assert (user.get_nameid(), user.get_nameid_format()) == ("Zm9v+w==", PERSISTENT)
assert user.get_friendlyname_attribute("givenName") == ["Alice"]
assert "EncryptedID" in sign_out_both_ways(browser, demanding)

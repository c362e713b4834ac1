"""Gets a token with a request that zeep has signed, in each of its two ways of sending the certificate.

Usage: zeep_signed.py WSDL_URL CERTIFICATE KEY
"""

import json
import sys
from datetime import UTC, datetime, timedelta

import requests
import xmlsec
import zeep
from lxml import etree
from zeep.plugins import HistoryPlugin
from zeep.wsse import utils
from zeep.wsse.signature import BinarySignature, Signature

TRUST = "http://docs.oasis-open.org/ws-sx/ws-trust/200512"


class Stamped:
    """Adds a Timestamp for zeep to sign, and expects no signature on the reply."""

    def __init__(self, signature: Signature) -> None:
        self.signature = signature

    def apply(self, envelope: etree._Element, headers: dict[str, str]) -> object:
        now = datetime.now(UTC)
        times = utils.WSU.Created(now.isoformat()), utils.WSU.Expires((now + timedelta(minutes=1)).isoformat())
        utils.get_security_header(envelope).append(utils.WSU.Timestamp(*times))
        return self.signature.apply(envelope, headers)

    def verify(self, envelope: etree._Element) -> etree._Element:
        return envelope


def main() -> None:
    url, certificate, key = sys.argv[1:]
    http = requests.Session()
    http.trust_env = False
    history = HistoryPlugin()
    sha256 = {
        "signature_method": xmlsec.constants.TransformRsaSha256,
        "digest_method": xmlsec.constants.TransformSha256,
    }
    for way in (Signature, BinarySignature):
        wsse = Stamped(way(key, certificate, **sha256))
        client = zeep.Client(url, transport=zeep.Transport(session=http), plugins=[history], wsse=wsse)
        request_type = etree.Element(f"{{{TRUST}}}RequestType")
        request_type.text = f"{TRUST}/Issue"
        client.service.Issue(_value_1=[request_type])
        token = history.last_received["envelope"].find(f".//{{{TRUST}}}RequestedSecurityToken/*")
        print(json.dumps(etree.tostring(token, encoding="unicode")))


if __name__ == "__main__":
    main()

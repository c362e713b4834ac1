"""Gets two tokens with zeep at each password port of a WSDL, and cancels the second.

Usage: zeep_issue.py WSDL_URL CA_FILE USER AUDIENCE, with the password on standard input.
"""

import json
import sys

import requests
import zeep
from lxml import etree
from lxml.builder import ElementMaker
from zeep.plugins import HistoryPlugin
from zeep.wsse.username import UsernameToken

TRUST_13 = "http://docs.oasis-open.org/ws-sx/ws-trust/200512"
TRUST_2005 = "http://schemas.xmlsoap.org/ws/2005/02/trust"
POLICY = ElementMaker(namespace="http://schemas.xmlsoap.org/ws/2004/09/policy")
ADDRESSING = ElementMaker(namespace="http://www.w3.org/2005/08/addressing")
PICKETLINK_PORT = "PicketLinkSTSPort"


def call(client: zeep.Client, port: str, verb: str, parameter: etree._Element) -> None:
    request_type = ElementMaker(namespace=trust_of(port)).RequestType(f"{trust_of(port)}/{verb}")
    # PicketLink's WSDL has one operation for all the verbs.
    operation = "IssueToken" if port == PICKETLINK_PORT else verb
    client.bind(port_name=port)[operation](_value_1=[request_type, parameter])


def trust_of(port: str) -> str:
    return TRUST_2005 if "2005" in port else TRUST_13


def main() -> None:
    url, ca_file, user, audience = sys.argv[1:]
    password = sys.stdin.read()
    http = requests.Session()
    http.trust_env = False
    http.verify = ca_file
    history = HistoryPlugin()
    client = zeep.Client(url, transport=zeep.Transport(session=http), plugins=[history])

    def issue(port: str) -> str:
        call(client, port, "Issue", POLICY.AppliesTo(ADDRESSING.EndpointReference(ADDRESSING.Address(audience))))
        token = history.last_received["envelope"].find(f".//{{{trust_of(port)}}}RequestedSecurityToken/*")
        return etree.tostring(token, encoding="unicode")

    (service,) = client.wsdl.services.values()
    for port in service.ports:
        if port == PICKETLINK_PORT:
            http.auth = (user, password)
        elif port.startswith("Username"):
            client.wsse = UsernameToken(user, password)
        else:
            continue
        kept, cancelled = issue(port), issue(port)
        call(client, port, "Cancel", ElementMaker(namespace=trust_of(port)).CancelTarget(etree.fromstring(cancelled)))
        print(json.dumps({"port": port, "token": kept, "cancelled": cancelled}))


if __name__ == "__main__":
    main()

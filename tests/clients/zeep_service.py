"""Runs a small SOAP service, and calls it with zeep through the gateway, once with each user's assertion.

Usage: zeep_service.py PORT GATEWAY_URL, with a JSON object of assertions on standard input.
"""

import json
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import requests
import zeep
from lxml import etree
from zeep.wsse import utils

SOAP = "http://schemas.xmlsoap.org/soap/envelope/"
WSDL = """<definitions xmlns="http://schemas.xmlsoap.org/wsdl/" xmlns:soap="http://schemas.xmlsoap.org/wsdl/soap/"
  xmlns:xs="http://www.w3.org/2001/XMLSchema" xmlns:c="urn:calc" targetNamespace="urn:calc">
<message name="terms"><part name="a" type="xs:int"/><part name="b" type="xs:int"/></message>
<message name="nothing"/>
<message name="answer"><part name="text" type="xs:string"/></message>
<portType name="Calc">
  <operation name="add"><input message="c:terms"/><output message="c:answer"/></operation>
  <operation name="reset"><input message="c:nothing"/><output message="c:answer"/></operation>
</portType>
<binding name="Calc" type="c:Calc">
  <soap:binding style="rpc" transport="http://schemas.xmlsoap.org/soap/http"/>
  <operation name="add"><soap:operation soapAction="urn:calc#add"/>{parts}</operation>
  <operation name="reset"><soap:operation soapAction="urn:start-over"/>{parts}</operation>
</binding>
<service name="Calc"><port name="Calc" binding="c:Calc"><soap:address location="{url}"/></port></service>
</definitions>"""
PARTS = "".join(f'<{side}><soap:body use="literal" namespace="urn:calc"/></{side}>' for side in ("input", "output"))


class Service(BaseHTTPRequestHandler):
    def do_GET(self):
        self.answer(WSDL.format(parts=PARTS, url=sys.argv[2]))

    def do_POST(self):
        call = etree.fromstring(self.rfile.read(int(self.headers["Content-Length"]))).find(f"{{{SOAP}}}Body")[0]
        name = etree.QName(call).localname
        result = sum(int(term.text) for term in call) if name == "add" else "done"
        text = f"<text>{result} for {self.headers['X-Palisade-User']}</text>"
        reply = f'<c:{name}Response xmlns:c="urn:calc">{text}</c:{name}Response>'
        self.answer(f'<s:Envelope xmlns:s="{SOAP}"><s:Body>{reply}</s:Body></s:Envelope>')

    def answer(self, xml):
        self.send_response(200)
        self.send_header("Content-Type", "text/xml")
        self.end_headers()
        self.wfile.write(xml.encode())


class Assertion:
    def __init__(self, xml):
        self.xml = xml

    def apply(self, envelope, headers):
        utils.get_security_header(envelope).append(etree.fromstring(self.xml))
        return envelope, headers

    def verify(self, envelope):
        return envelope


def outcome(operation, *arguments):
    try:
        return operation(*arguments)
    except zeep.exceptions.Fault as fault:
        return f"{fault.code}: {fault.message}"


def main():
    threading.Thread(target=HTTPServer(("127.0.0.1", int(sys.argv[1])), Service).serve_forever, daemon=True).start()
    http = requests.Session()
    http.trust_env = False
    results = {}
    for user, assertion in json.load(sys.stdin).items():
        client = zeep.Client(f"{sys.argv[2]}?wsdl", transport=zeep.Transport(session=http), wsse=Assertion(assertion))
        results[user] = [outcome(client.service.add, 2, 3), outcome(client.service.reset)]
    print(json.dumps(results))


if __name__ == "__main__":
    main()

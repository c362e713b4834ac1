"""passport-wsfed-saml2 signs a user in at the AD FS paths, with each kind of token, and is told of the logout."""

import pathlib
import re

import requests
from harness import HTTP, HTTPS, chromium, free_port, palisade, running, settle, shows, sign_in

metadata = requests.get(f"{HTTP}/FederationMetadata/2007-06/FederationMetadata.xml").text
certificate = re.search("<RoleDescriptor.*?X509Certificate>(.*?)<", metadata)[1]
address = re.search("PassiveRequestorEndpoint.*?Address>(.*?)<", metadata)[1]
assert address == f"{HTTPS}/adfs/ls/"

port = free_port("127.0.0.1")
url, script = f"http://localhost:{port}", pathlib.Path(__file__).parent.parent / "wsfed-app.js"
with running(["node", script, str(port), address, certificate], "127.0.0.1", port), chromium() as new_page:
    palisade("party", "add", "urn:example:wsfed", "--wsfed", f"{url}/reply", "--wsfed", f"{url}/bye")
    for flags in ("--wsfed-trust 2005", "--wsfed-trust 1.3", "--token-type saml2", "--wsfed-trust 2005"):
        palisade("party", "set", "urn:example:wsfed", *flags.split())
        settle()
        page = new_page()
        page.goto(url)
        sign_in(page)
        for part in ("Passport greets", 'nameidentifier":"alice"', 'Role":"staff"', "with a&b=<c>"):
            shows(page, part)
        page.goto(f"{address}?wa=wsignout1.0&wreply={url}/bye")
        page.wait_for_url(f"{url}/bye")
        shows(page, "signed out")

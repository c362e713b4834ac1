"""A browser without Chromium, for tests that are about messages and not about pages."""

from urllib.parse import urljoin, urlsplit

import lxml.html
import requests
from harness import HOME, PASSWORD


class Browser:
    """Follows redirects and posts the forms that carry SAML messages. It stops before an address in `stop_at`."""

    def __init__(self, *certificates, stop_at=()):
        self.stop_at = stop_at
        self.carried = []
        self.session = requests.Session()
        self.session.trust_env = False
        trusted = HOME / "trusted.pem"
        trusted.write_text("".join(path.read_text() for path in [HOME / "keys/tls.crt", *certificates]))
        self.session.verify = str(trusted)

    def go(self, url, fields=None):
        """Returns the last page's text, or the address and the fields before which it stops."""
        for _ in range(20):
            if url.startswith(self.stop_at):
                return url, fields
            assert urlsplit(url).hostname.startswith("127.0.0."), url
            page = self.session.request(
                "POST" if fields else "GET", url, data=fields, allow_redirects=False, timeout=20
            )
            if page.is_redirect:
                url, fields = urljoin(url, page.headers["Location"]), None
                continue
            forms = lxml.html.fromstring(page.content).forms if "<form" in page.text else []
            fields = dict(forms[0].form_values()) if forms else {}
            if forms and "password" in forms[0].fields:
                fields |= {"username": "alice", "password": PASSWORD}
            elif fields.keys() & {"SAMLRequest", "SAMLResponse"}:
                self.carried.append(fields)
            else:
                return page.text
            url = urljoin(url, forms[0].action)
        raise AssertionError(f"it goes round in circles at {url}")

    def sees(self, url, text):
        page = self.go(url)
        assert text in page, page

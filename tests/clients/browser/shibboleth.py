"""Shibboleth's service provider in Apache, with the configuration that Debian ships.

Only what every installation must fill in is changed: the two entity IDs, the metadata, the keys and the paths.
"""

import os
import pathlib
import re
import shutil
import subprocess
import tempfile

from harness import REALM, eventually, free_port, metadata, palisade, running, settle
from plain_browser import Browser

HOST = "127.0.0.2"
MODULES = ["mpm_prefork", "authn_core", "authz_core", "authz_user", "include", "ssl", "shib"]
EPPN = "urn:oid:1.3.6.1.4.1.5923.1.1.1.6"
port = free_port(HOST)
daemon_port = free_port(HOST)
url = f"https://{HOST}:{port}"


def configure(root):
    own = root / "shibboleth"
    shutil.copytree("/etc/shibboleth", own)
    for name in ("sp-signing", "sp-encrypt", "tls"):
        request = f"req -x509 -newkey rsa:2048 -nodes -days 30 -subj /CN={name} -addext subjectAltName=IP:{HOST}"
        files = ["-keyout", own / f"{name}-key.pem", "-out", own / f"{name}-cert.pem"]
        subprocess.run(["openssl", *request.split(), *files], check=True, capture_output=True)
    (own / "idp.xml").write_text(metadata())
    text = re.sub("(?s)<!--.*?-->", "", (own / "shibboleth2.xml").read_text())
    listener = f'<TCPListener address="{HOST}" port="{daemon_port}" acl="127.0.0.0/8"/>'
    for old, new in {
        "https://sp.example.org/shibboleth": f"{url}/shibboleth",
        "https://idp.example.org/idp/shibboleth": re.search('entityID="([^"]+)', metadata())[1],
        "https://ds.example.org": url,
        "<ApplicationDefaults": f"{listener}<ApplicationDefaults",
        "<AttributeExtractor": '<MetadataProvider type="XML" validate="true" path="idp.xml"/><AttributeExtractor',
    }.items():
        assert old in text, old
        text = text.replace(old, new)
    (own / "shibboleth2.xml").write_text(text)

    (root / "site").mkdir()
    (root / "site/private").write_text('Shibboleth greets [<!--#echo var="REMOTE_USER" -->]')
    modules = "\n".join(f"LoadModule {it}_module /usr/lib/apache2/modules/mod_{it}.so" for it in MODULES)
    (root / "httpd.conf").write_text(f"""
        {modules.replace("shib_module", "mod_shib")}
        Listen {HOST}:{port}
        ServerName {url}
        User nobody
        Group nogroup
        PidFile {root}/pid
        DefaultRuntimeDir {root}
        ErrorLog "|/bin/cat"
        DocumentRoot {root}/site
        SSLEngine on
        SSLCertificateFile {own}/tls-cert.pem
        SSLCertificateKeyFile {own}/tls-key.pem
        <Location /private>
            AuthType shibboleth
            ShibRequestSetting requireSession 1
            Require shib-session
            ForceType text/html
            Options +Includes
            SetOutputFilter INCLUDES
        </Location>
    """)
    # Started as root, Apache reads these as another user.
    for path in [root, *root.rglob("*")]:
        path.chmod(0o755)
    folders = {f"SHIBSP_{name}": str(root) for name in ("CFGDIR", "RUNDIR", "LOGDIR", "CACHEDIR")}
    return os.environ | folders | {"SHIBSP_LOGGING": str(own / "console.logger")}


palisade("realm", "set", "default", "--scope", "example.com")
eventually("the metadata has the scope", lambda: ">example.com<" in metadata())

with tempfile.TemporaryDirectory() as name:
    root = pathlib.Path(name)
    environment = configure(root)
    with (
        running(["/usr/sbin/shibd", "-F", "-f"], HOST, daemon_port, env=environment),
        running(["/usr/sbin/apache2", "-f", root / "httpd.conf", "-DFOREGROUND"], HOST, port, env=environment),
    ):
        browser = Browser(root / "shibboleth/tls-cert.pem")
        published = browser.go(f"{url}/Shibboleth.sso/Metadata")
        palisade("party", "add", "--metadata", "-", "--attribute", f"{EPPN}=scoped:login", given=published)
        settle()
        browser.sees(f"{url}/private", "Shibboleth greets [alice@example.com]")
        browser.sees(f"{url}/Shibboleth.sso/Logout", "Logout completed successfully")

        flags = ["--remove-attribute", EPPN, "--name-id", "persistent", "--name-id-encryption"]
        palisade("party", "set", f"{url}/shibboleth", *flags)
        settle()
        browser.sees(f"{url}/private", f"!{url}/shibboleth!")
        browser.sees(f"{REALM}/saml/slo?GLO=true", "close the browser too")
        browser.sees(f"{url}/Shibboleth.sso/Session", "A valid session was not found")

"""SimpleSAMLphp signs a user in to a realm, and the logout of either side ends both sessions."""

import json
import os

from harness import HOME, HTTPS, REALM, chromium, free_port, key_pair, metadata, palisade, running, settle, shows

ADMINISTRATOR = """
[[permissions]]
assignee = "user:kim"
resource = { type = "palisade-server" }
operations = ["administer"]
"""

port = free_port("127.0.0.1")
# Another site than 127.0.0.1, so that cookies are treated as they are between two organisations.
url = f"http://localhost:{port}"
key, certificate = key_pair("simplesamlphp")
(HOME / "sp.xml").write_text(metadata())
settings = HOME / "simplesamlphp"
settings.mkdir()


def write(name, variable, value):
    (settings / name).write_text(f"<?php {variable} = json_decode(<<<'END'\n{json.dumps(value)}\nEND, true);")


def host(**options):
    own = {"host": "__DEFAULT__", "privatekey": key.name, "certificate": certificate.name, "auth": "people"}
    persistent = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent"
    names = {"NameIDFormat": persistent, "authproc": {"1": {"class": "saml:PersistentNameID", "attribute": "uid"}}}
    signing = {"redirect.sign": True, "redirect.validate": True}
    write("saml20-idp-hosted.php", "$metadata", {"urn:example:simplesamlphp": own | names | signing | options})


write(
    "config.php",
    "$config",
    {
        "baseurlpath": f"{url}/",
        "certdir": str(HOME),
        "tempdir": str(settings),
        "metadatadir": str(settings),
        "secretsalt": "for this test",
        "logging.handler": "errorlog",
        "admin.checkforupdates": False,
        "enable.saml20-idp": True,
        "module.enable": {"exampleauth": True},
        "session.phpsession.savepath": str(settings),
        "metadata.sources": [{"type": "flatfile"}, {"type": "xml", "file": str(HOME / "sp.xml")}],
    },
)
kim = {"uid": ["kim"], "mail": ["kim@example.org"], "memberOf": ["purchasing", "other"]}
write("authsources.php", "$config", {"people": {"0": "exampleauth:UserPass", "kim:secret": kim}})
host()

php = ["php", "-d", "opcache.enable=0", "-S", f"127.0.0.1:{port}", "-t", "/usr/share/simplesamlphp/www"]
environment = os.environ | {"SIMPLESAMLPHP_CONFIG_DIR": str(settings)}
with running(php, "127.0.0.1", port, env=environment), chromium() as new_page:
    source = f"http://127.0.0.1:{port}/saml2/idp/metadata.php"
    mapping = "--login-attribute uid --attribute mail=email --role-attribute memberOf --role purchasing=buyer"
    palisade("provider", "add", "partner", "--metadata", source, "--create-accounts", *mapping.split())
    settle()
    page = new_page()

    def sign_in_there():
        page.goto(f"{REALM}/account")
        page.get_by_role("link", name="Sign in with partner").click()
        page.locator("#username").and_(page.locator("[tabindex]")).fill("kim")
        page.locator("#password").fill("secret")
        page.keyboard.press("Enter")
        shows(page, "kim · kim@example.org")

    sign_in_there()
    assert "buyer" in palisade("user", "show", "kim")

    # In the console, a provider's word reaches no further than its realm.
    palisade("apply", "-", given=ADMINISTRATOR)
    page.goto(f"{HTTPS}/console/#/realms/default/users")
    shows(page, "Add user")
    assert page.request.get(f"{HTTPS}/apiman/system/export", headers={"Palisade-Console": "default"}).status == 403

    page.goto(f"{REALM}/sign-out")
    page.get_by_role("button", name="Sign out").click()
    shows(page, "close the browser too")

    # It asks for the password again, so the logout has reached it.
    host(**{"assertion.encryption": True, "nameid.encryption": False, "saml20.sign.response": False})
    sign_in_there()
    page.goto(f"{url}/saml2/idp/SingleLogoutService.php?ReturnTo={url}/logout.php")
    page.wait_for_url(f"{url}/logout.php")
    page.goto(f"{REALM}/account")
    shows(page, "User name")
    assert len(json.loads(palisade("provider", "links", "partner", "--json"))) == 1

"""From an empty server to a token, and to a directory's user, through every page of a realm."""

import csv
import os
import subprocess

import requests
from console import MARKUP, PASSWORD, Console, rest
from harness import HOME, HTTP, chromium, eventually, key_pair, shows

PARTY = "https://orders.example.com/"
METADATA = """<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="urn:wiki">
<SPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
<AssertionConsumerService index="0" Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST"
Location="http://127.0.0.1:1/acs"/></SPSSODescriptor></EntityDescriptor>"""
FORMULAS = ["=1+1", "+1", "-1", "@SUM(1)", "a;=1"]


def issue(login, password=PASSWORD):
    arguments = f"token issue --url {HTTP}/realms/default/sts --applies-to {PARTY} --password-stdin --base64 --user"
    command = [os.environ["PALISADE_TEST_PROGRAM"], *arguments.split(), login]
    return subprocess.run(command, input=password, text=True, capture_output=True, check=False).stdout


def add_people(console):
    console.open("Roles")
    console.check("roles-empty", "There are no roles yet")
    console.press("Add role")
    console.fill({"Name": MARKUP}, "Add")
    console.open("Groups")
    for path in ("/sales", "/sales/europe"):
        console.press("Add group")
        console.fill({"Path": path}, "Add")
        console.follow("Groups")
    assert console.page.locator(".tree .tree").inner_text() == "europe"
    console.check("groups", "sales")
    console.follow("sales")
    console.press("Grant role")
    console.fill({"Role": MARKUP}, "Grant")
    console.check("group", MARKUP)

    console.open("Users")
    console.press("Add user", "Add")
    console.complains("Login", "This is needed")
    console.fill({"Login": "kim", "First name": MARKUP, "E-mail": "kim@example.com", "Password": "short"}, "Add")
    console.complains("Password", "characters")
    console.check("add-user", "Add user")
    console.fill({"Password": PASSWORD}, "Add", "Add to group")
    console.fill({"Group": "/sales/europe"}, "Add", "Give permission")
    console.fill({"Operation": "palisade: view-audit"}, "Give", "Edit")
    console.fill({"Last name": "Lee"}, "Save")
    console.check("user", "The group /sales")
    shows(console.page, f"{MARKUP} Lee")


def add_party(console):
    console.open("Relying parties")
    console.check("parties-empty", "There is none yet")
    console.press("Add from metadata")
    console.fill({"Or paste it": METADATA}, "Add")
    shows(console.page, "http://127.0.0.1:1/acs")
    console.press("Edit settings")
    console.check("party-settings", "Sign-in with a browser")
    console.fill({"Lifetime": "soon"}, "Save")
    console.complains("Lifetime", "soon")
    console.fill({"Lifetime": "5m"}, "Save")
    wiki = rest("GET", "/api/v1/realms/default/parties/urn:wiki")
    assert (wiki["lifetime"], wiki["sso"]["idp_initiated"], wiki["enabled"]) == ("5m", True, True), wiki
    console.follow("Relying parties")
    console.press("Add party")
    console.fill({"Identifier": PARTY}, "Add", "Edit claims", "Add to Claims")
    console.fill({"Claim": "mail", "Source": "email"})
    console.check("claims", "Edit claims")
    console.press("Save")
    console.fill({"Login": "kim"}, "Preview")
    console.check("party", "kim@example.com")
    assert "Signature" not in console.page.locator("pre").inner_text()


def inspect(console, token, verdict):
    console.open("Token inspector")
    console.fill({"Token": token}, "Inspect")
    console.check("inspector", verdict)


def use_tokens(console):
    eventually("the STS knows the party", lambda: issue("kim"))
    token = issue("kim")
    inspect(console, token, "has passed every check")
    shows(console.page, MARKUP)
    rest("POST", "/api/v1/realms/default/accounts/kim/credentials", {"type": "totp", "label": "phone"})
    console.go("realms/default/users/kim")
    console.press("Remove TOTP device: phone", "Cancel")
    shows(console.page, "TOTP device")
    console.press("Remove TOTP device: phone", "Remove", "Set password")
    console.fill({"New password": PASSWORD + "!"}, "Set password")
    token = issue("kim", PASSWORD + "!")
    assert token
    console.press("End sign-ins and tokens of kim", "End sign-ins and tokens")
    inspect(console, token, "The token is not valid")


def connect_directory(console):
    console.open("Directories")
    console.check("directories-empty", "There is none yet")
    console.press("Connect LDAP")
    base = "dc=example,dc=com"
    fields = {"Name": "corp", "URL": os.environ["LDAP_URL"], "Base DN": base, "Bind DN": f"cn=manager,{base}"}
    console.fill(fields | {"Password": "wrong"}, "Check and save")
    console.check("connect", "Connect a directory")
    assert console.page.locator("dialog .bad, dialog [aria-invalid]").count() == 1
    console.fill({"Password": "manager-secret"}, "Check and save", "Edit corp", "Check and save")
    console.check("directories", "Reachable")
    console.press("Check corp")
    console.fill({"Login": "ann"}, "Check")
    console.check("directory-check", "engineering")
    console.press("Close")
    console.open("Users")
    console.fill({"Search by login or e-mail": "an"})
    console.page.get_by_role("link", name="kim").wait_for(state="detached")
    console.follow("ann")
    console.check("directory-user", "Ann Archer")
    assert issue("ann", "correct horse")


def import_people(console):
    sheet = HOME / "people.csv"
    rows = "".join(f"u{number:02};Zoë;staff\r\n" for number in range(30))
    sheet.write_text(f"User Name;First Name;Roles\r\n{rows}", encoding="utf-16")
    console.open("Users")
    console.press("Import CSV")
    console.fill({"CSV file": sheet}, "Preview")
    console.check("import", "30 to add")
    assert not rest("GET", "/api/v1/realms/default/users?name=u00")["items"]
    console.press("Import")
    console.check("users", "Zoë")
    console.press("Next")
    shows(console.page, "u29")


def manage_trust(console):
    console.open("Keys and addresses")
    console.press("Rotate key", "Rotate")
    console.check("keys", "next")
    console.open("Trusted issuers")
    console.press("Add issuer", "Add to Keys")
    console.fill({"Name": "partner", "Issuer name": MARKUP, "Value": key_pair("partner")[1].read_text()}, "Add")
    console.check("issuers", MARKUP)
    console.open("Sign-in providers")
    console.press("Add provider")
    console.check("provider", "Entity ID")
    console.press("Cancel")
    console.open("Realms")
    console.press("Add realm")
    console.fill({"Name": "acme"}, "Add", "Edit acme")
    console.fill({"Appearance": True, "Title": MARKUP}, "Save")
    console.check("realms", "acme")
    assert rest("GET", "/api/v1/realms/acme")["appearance"] == {"title": MARKUP}


def read_audit_log(console):
    for login in [*FORMULAS, MARKUP]:
        rest("POST", "/api/v1/realms/default/agents", {"name": login})
    requests.get(f"{HTTP}/api/v1/realms/default/me", auth=("kim", "wrong"))
    console.open("Audit log")
    console.check("audit", MARKUP)
    console.fill({"Action": "agent.create"}, "Filter")
    with console.page.expect_download() as download:
        console.press("Export CSV")
    with open(download.value.path(), encoding="utf-8-sig", newline="") as file:
        targets = [row["target"] for row in csv.DictReader(file)]
    assert targets == [MARKUP, "a;'=1", "'@SUM(1)", "'-1", "'+1", "'=1+1"], targets
    console.open("Agents")
    console.check("agents", MARKUP)


with chromium() as new_page:
    admin = Console(new_page)
    admin.check("overview-empty", "To a first token")
    for part in (add_people, add_party, use_tokens, connect_directory, import_people, manage_trust, read_audit_log):
        part(admin)
    admin.open("Overview")
    admin.check("overview", "The trusted issuer partner")
    shows(admin.page, "Reachable")
    shows(admin.page, "any account from there can create an organization")
    assert all(int(figure) > 0 for figure in admin.page.locator(".figure").all_inner_texts()[:2])

    # A link leads to its page after the sign-in, and the menu opens by keyboard.
    phone = {"viewport": {"width": 360, "height": 700}, "color_scheme": "dark"}
    small = Console(new_page, address="/#/realms/default/users/kim", **phone)
    small.check("phone-user", "Credentials")
    small.page.get_by_role("button", name="Menu").press("Enter")
    small.open("Overview")
    small.check("phone-overview", "Tokens issued")
    for address in ("audit", "parties/urn:wiki"):
        small.go(f"realms/default/{address}")
        small.check(f"phone-{address[:5]}", "urn:wiki" if "wiki" in address else MARKUP)

    # Someone who may only view the audit log and the realm is offered no change.
    rest(
        "POST",
        "/api/v1/realms/default/permissions",
        {"assignee": {"type": "user", "name": "kim"}, "resource": {"type": "palisade"}, "operations": ["view"]},
    )
    viewer = Console(new_page, ("kim", PASSWORD + "!"))
    assert not {"Directories", "Realms"} & set(viewer.menu())
    for address in ("users", "users/kim", "groups", "parties", "parties/urn:wiki", "keys", "issuers", "providers"):
        viewer.go(f"realms/default/{address}")
        assert set(viewer.buttons()) <= {"Next", "Copy", "Copy certificate", "Download"}, (address, viewer.buttons())
    for address in ("realms/acme/users", "realms/default/directories", "realms/default/import"):
        viewer.go(address)
        shows(viewer.page, "you have no right to it")

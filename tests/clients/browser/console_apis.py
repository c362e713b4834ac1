"""From an empty server to a call with a key: one person publishes an API, and another subscribes to it."""

import os

import requests
from console import MARKUP, PASSWORD, Console, rest
from harness import GATEWAY, HOME, chromium, eventually, shows

API = "organizations/Acme/apis/Orders/1.0"


def call(key):
    return requests.get(f"{GATEWAY}/apiman-gateway/Acme/Orders/1.0/", headers={"X-API-Key": key}).status_code


def add_organization(console, name):
    console.open("Organizations")
    console.press("Add organization")
    console.fill({"Name": name, "Description": MARKUP}, "Add")


def add_plan(console, name):
    console.go("organizations/Acme/plans")
    console.press("Add plan")
    console.fill({"Name": name, "Description": MARKUP}, "Add", "Add policy")
    console.press(f"Choose {POLICIES['RateLimitingPolicy']}")
    console.fill({"Limit": "many", "Granularity": "Contract", "Period": "Year"}, "Add")
    console.complains("Limit", "a whole number")
    console.check("policy-form", "Granularity")
    console.fill({"Limit": "3"}, "Add", "Lock version 1.0", "Lock")
    assert console.buttons() == ["New version", "Show"], console.buttons()


def publish(console):
    add_organization(console, "Acme")
    console.check("organization", "There is none yet")
    for name in ("Free", "Gold"):
        add_plan(console, name)
    console.go("organizations/Acme/apis")
    console.press("Add API")
    console.fill({"Name": "Orders", "Backend URL": os.environ["BACKEND_URL"], "Description": MARKUP}, "Add")
    console.press("Edit plans")
    console.fill({"Plan": "Free 1.0", "Listed for": "Everyone who signs in"}, "Add to Plans")
    console.fill({"Plan": "Gold 1.0", "Listed for": "Everyone who signs in", "Contracts need approval": True}, "Save")
    console.press("Edit backend")
    console.fill({"Type": "REST"}, "Save", "Upload definition")
    definition = HOME / "openapi.yaml"
    definition.write_text(f"openapi: 3.0.0\ninfo: {{title: '{MARKUP}'}}\n")
    console.fill({"File": definition}, "Upload")

    console.follow("Policies")
    for name in POLICIES.values():
        console.press("Add policy", f"Choose {name}")
        assert console.front().locator("input, select, textarea, fieldset").count() > 0, name
        assert console.front().get_by_label("Configuration", exact=True).count() == 0, name
        if name == POLICIES["token-policy"]:
            console.check("token-policy", "Audience")
        console.press("Cancel")
    first, second = POLICIES["IgnoredResourcesPolicy"], POLICIES["http-security-policy"]
    console.press("Add policy", f"Choose {first}", "Add to Rules")
    console.fill({"Path pattern": "("}, "Add")
    console.complains("Path pattern", "regular expression")
    console.fill({"Path pattern": "/private"}, "Add", "Add policy", f"Choose {second}", "Add", f"Up {second}")
    stored = f"/apiman/{API.replace('1.0', 'versions/1.0')}/policies"
    stored += f"/{rest('GET', stored)[1]['id']}"
    untidy = '{"rules":[{"pathPattern":"/private ","verb":"*"}]}'
    rest("PUT", stored, {"configuration": untidy})
    console.press(f"Edit {first}", "Save")
    assert rest("GET", stored)["configuration"] == untidy
    console.check("policies", f"{POLICIES['RateLimitingPolicy']} (the plan){second} (this API){first} (this API)")
    console.press("Publish version 1.0", "Publish")
    console.follow("Offer")
    console.check("api", "/apiman-gateway/Acme/Orders/1.0")
    assert "Edit" not in console.buttons()


def subscribe(console, plan, client, note):
    console.open("Catalogue")
    console.follow("Orders")
    console.press(f"Get a key for {plan}")
    console.fill({"Client": "A new client of Shop", "Name of the new client": client}, "Get a key")
    console.check("key", note)
    key = console.front().locator("code").first.inner_text()
    console.press("Close")
    return key


for login in ("ann", "bob"):
    rest("POST", "/api/v1/realms/default/users", {"name": login, "first_name": MARKUP})
    rest("POST", f"/api/v1/realms/default/accounts/{login}/credentials", {"type": "password", "secret": PASSWORD})
POLICIES = {kind["id"]: kind["name"] for kind in rest("GET", "/apiman/policyDefs")}

with chromium() as new_page:
    ann, bob = Console(new_page, ("ann", PASSWORD)), Console(new_page, ("bob", PASSWORD), color_scheme="dark")
    assert bob.menu() == ["Catalogue", "Organizations"]
    bob.check("catalogue-empty", "No API found")
    publish(ann)

    for address in ("realms/default/users", "all-realms", "organizations/Acme/plans/Free", f"{API}/policies"):
        bob.go(address)
        assert set(bob.buttons()) <= {"Copy", "Show"} and "Rate" not in bob.page.inner_text("main"), address
    assert os.environ["BACKEND_URL"] not in bob.page.content()

    add_organization(bob, "Shop")
    bob.open("Catalogue")
    bob.check("catalogue", MARKUP)
    bob.follow("Orders")
    bob.check("catalogue-api", MARKUP)
    bob.press("Show definition")
    bob.check("definition", "openapi")
    bob.press("Close")
    key = subscribe(bob, "Free", "Till", "It works now.")
    eventually("the key works", lambda: call(key) == 200)
    assert [call(key) for _ in range(3)] == [200, 200, 429]

    waiting = subscribe(bob, "Gold", "Warehouse", "have approved the contract")
    assert call(waiting) == 404
    ann.follow("Contracts")
    ann.check("contracts", "Awaiting approval")
    ann.press("Approve the contract of Warehouse with Orders", "Approve")
    eventually("the approved key works", lambda: call(waiting) == 200)

    counted = f"/apiman/{API.replace('1.0', 'versions/1.0')}/metrics/clientUsage"
    eventually("the calls are counted", lambda: len(rest("GET", counted)["data"]) == 2)
    ann.follow("Usage")
    ann.check("usage", "Refused 1")
    ann.follow("Activity")
    ann.check("activity", "Publish")
    ann.go("organizations/Acme/members")
    ann.press("Add member")
    ann.fill({"User": "bob", "Role": "Client App Developer"}, "Add")
    ann.check("members", MARKUP)
    shows(ann.page, "Invited")
    bob.open("Organizations")
    bob.check("invitations", "Invitations")
    bob.press("Accept the invitation of Acme", "Accept")
    assert not any(member["invited"] for member in rest("GET", "/apiman/organizations/Acme/members"))
    bob.follow("Acme")
    bob.press("Leave Acme", "Leave")
    assert len(rest("GET", "/apiman/organizations/Acme/members")) == 1

    bob.go("organizations/Shop/clients/Till")
    bob.check("client", "Agreed")
    bob.press("End the contract of Till with Orders", "End")
    eventually("the ended contract's key is refused", lambda: call(key) == 404)
    admin = Console(new_page)
    admin.go(API)
    admin.press("Approve version 1.0", "Approve")
    served = f"/apiman/{API.replace('1.0', 'versions/1.0')}"
    eventually("the API is approved", lambda: "canBeApproved" not in rest("GET", served))
    ann.go(API)
    ann.press("New version")
    ann.fill({"Version": "2.0"}, "Add")
    shows(ann.page, "Ready")
    ann.fill({"Version": "Version 1.0"})
    shows(ann.page, "Published")
    ann.press("Retire version 1.0", "Retire")
    eventually("the API is retired", lambda: call(waiting) == 410)

//! A permission whose qualifier, or whose resource, the path names.

use super::*;

#[test]
fn a_caller_needs_the_permission_for_whatever_a_backend_may_read_in_the_path() {
    let home = Home::demo();
    home.ok("role add developer --permission app_edit");
    home.apply(
        "[[users]]\nname = 'bob'\nroles = ['developer [Acme]']\n\
         [[users]]\nname = 'alice'\nroles = ['developer']\n\
         [[permissions]]\nassignee = 'user:bob'\nresource = { type = 'Shop', id = 'de' }\noperations = ['READ']\n\
         [[permissions]]\nassignee = 'user:bob'\nresource = { type = 'Shop' }\noperations = ['READ']",
    );
    let gate = Gate::of(home, "");
    let of_shop = json!({"operation": "READ", "type": "Shop", "path": "/shops(?:/([^/]*))?"});
    let api = gate.chain(&[guard(json!({
        "permissions": [{"operation": "app_edit", "path": "/orgs/([^/]+)(?:/.*)?"}],
        "rules": [{"pathPattern": "/shops.*", "permissions": [of_shop]}],
    }))]);
    let tokens = [gate.token("bob"), gate.token("alice")];
    for (path, expected) in [
        ("/orgs/Acme", [200, 200]),
        ("/orgs/Acme/apps/a%2Fb?org=Other", [200, 200]),
        ("/orgs/%41cme/", [200, 200]),
        ("/orgs/Other/apps", [403, 200]),
        ("/orgs/acme/apps", [403, 200]),
        ("/orgs/Acme%2Fx/apps", [403, 200]),
        ("/orgs/Acme;Other/apps", [403, 200]),
        ("/orgs/Acme%00Other/apps", [403, 200]),
        ("/orgs/%2541cme/apps", [403, 200]),
        ("/orgs//Acme", [403, 403]),
        ("/orgs/Acme/..;/Other", [400, 400]),
        ("/orgs/Acme/%2e%2e%2fOther", [400, 400]),
        ("/elsewhere", [403, 403]),
        ("/shops/de", [200, 403]),
        ("/shops/fr", [403, 403]),
        ("/shops/*", [403, 403]),
        ("/shops/", [403, 403]),
        ("/shops", [403, 403]),
    ] {
        assert_eq!(tokens.each_ref().map(|token| api.with_token(path, token).status), expected, "{path}");
    }
    for permission in [json!({"operation": "a", "path": "/.*"}), json!({"operation": "a", "path": "/(.*)", "id": "b"})]
    {
        gate.refuses("token-policy", guard(json!({"permissions": [permission]})).1, "a path needs a group");
    }
}

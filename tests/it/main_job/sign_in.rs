//! The gateway's own sign-in, and Palisade's cookies at the gateway. `browser` has the way through it in Chromium.

use super::backend::Rig;
use crate::support::{Home, Reply, eventually, send};

pub(crate) fn field(page: &Reply, name: &str) -> String {
    page.body.split_once(&format!("name=\"{name}\" value=\"")).unwrap().1.split('"').next().unwrap().into()
}

pub(crate) fn cookies(reply: &Reply) -> String {
    let pairs = reply.headers.get_all("set-cookie").iter().map(|it| it.to_str().unwrap().split(';').next().unwrap());
    pairs.collect::<Vec<_>>().join("; ")
}

pub(crate) fn post(url: &str, cookie: &str, fields: &[(&str, &str)]) -> Reply {
    send(
        "POST",
        url,
        &[("cookie", cookie)],
        url::form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish(),
    )
}

#[test]
fn a_response_opens_one_application_once_in_the_browser_that_asked() {
    let home = Home::demo();
    home.apply(
        "[[apis]]\norganization = 'demo'\nid = 'admin'\nversion = '1'\nendpoint = 'palisade:echo'\npublic = true\n\
         policies = [{ policy = 'saml-sign-in', config = { audience = 'urn:palisade:demo:web', requiredRoles = ['boss'] } }]",
    );
    let server = home.serve();
    let (web, admin) = (
        format!("{}/apiman-gateway/demo/web/1.0", server.gateway),
        format!("{}/apiman-gateway/demo/admin/1", server.gateway),
    );
    super::assert_holds(&send("GET", &admin, &[], "").body, "needs an ACS address that ends with");
    home.ok(&format!("party set urn:palisade:demo:web --acs {web}/.palisade/acs --acs {admin}/.palisade/acs"));
    eventually("the addresses are known", || send("GET", &admin, &[], "").status == 303);
    assert_eq!(send("POST", &web, &[], "").status, 401);
    assert_eq!(send("GET", &web, &[("sec-fetch-dest", "empty")], "").status, 401);

    let sign_in = |base: &str| {
        let away = send("GET", &format!("{base}/page?a=1"), &[], "");
        let form = send("GET", &away.header("location").replace(&server.https, &server.http), &[], "");
        let hidden = [field(&form, "csrf"), field(&form, "state")];
        let fields =
            [("csrf", &*hidden[0]), ("state", &hidden[1]), ("username", "alice"), ("password", super::PASSWORD)];
        let response =
            field(&post(&format!("{}/realms/default/sign-in", server.http), &cookies(&form), &fields), "SAMLResponse");
        let deliver = |cookie: &str| post(&format!("{base}/.palisade/acs"), cookie, &[("SAMLResponse", &response)]);
        assert_eq!(deliver("").status, 401);
        let back = deliver(&cookies(&away));
        assert!(back.header("location").ends_with("/page?a=1"));
        assert_eq!(deliver(&cookies(&away)).status, 401);
        cookies(&back)
    };
    let (for_web, for_admin) = (sign_in(&web), sign_in(&admin));
    let status = |url: &str, cookie: &str| send("GET", url, &[("cookie", cookie)], "").status;
    assert_eq!((status(&web, &for_web), status(&admin, &for_admin)), (200, 403));
    let moved = format!("{}={}", for_web.rsplit_once('=').unwrap().0, for_admin.rsplit_once('=').unwrap().1);
    assert_eq!(status(&web, &moved), 303);
    assert_eq!((status(&format!("{web}/?LLO=true"), &for_web), status(&web, &for_web)), (303, 303));
}

#[test]
fn palisades_cookies_cross_the_gateway_in_neither_direction() {
    let rig = Rig::new(Home::new());
    let mut caller = rig.call("GET", "/", "Cookie: a=1; __Host-palisade-sign-in-default=secret;b=2\r\n");
    let (mut backend, head) = rig.accept();
    assert_eq!(head.all("cookie"), ["a=1; b=2"]);
    let set = ["a=3", "__Host-palisade-browser=x", " __host-PALISADE-x=1", "=__Host-palisade-browser=x"];
    backend.respond("204 No Content", &set.map(|cookie| format!("Set-Cookie: {cookie}\r\n")).concat());
    assert_eq!(caller.head().all("set-cookie"), ["a=3"]);
}

//! Enough of a browser to sign in: cookies, redirects, and forms that submit themselves.

use std::cell::RefCell;
use std::collections::BTreeMap;

use super::site::{GATEWAY_URL, PASSWORD, PUBLIC_URL, Site};
use crate::support::{Reply, send};

#[derive(Default)]
pub(super) struct Browser {
    cookies: RefCell<BTreeMap<String, String>>,
}

impl Browser {
    /// One request, to a public URL.
    pub(super) fn get(&self, site: &Site, url: &str) -> Reply {
        self.send(site, "GET", url, "")
    }

    /// Goes on until a page needs the person.
    pub(super) fn open(&self, site: &Site, url: &str) -> Reply {
        self.follow(site, url, self.get(site, url))
    }

    /// Submits the page's form, with its hidden fields and these.
    pub(super) fn submit(&self, site: &Site, page: &Reply, fields: &[(&str, &str)]) -> Reply {
        let action = quoted_after(&page.body, "action=").unwrap_or_else(|| panic!("no form in {page:?}"));
        let action = absolute(PUBLIC_URL, &action);
        let mut form = url::form_urlencoded::Serializer::new(String::new());
        for name in ["csrf", "state", "SAMLResponse", "RelayState"] {
            form.extend_pairs(field(page, name).map(|value| (name, value)));
        }
        let reply = self.send(site, "POST", &action, &form.extend_pairs(fields).finish());
        self.follow(site, &action, reply)
    }

    pub(super) fn sign_in(&self, site: &Site, url: &str, login: &str) -> Reply {
        self.submit(site, &self.open(site, url), &[("username", login), ("password", PASSWORD)])
    }

    pub(super) fn is_signed_in(&self, site: &Site) -> bool {
        self.get(site, &site.url("")).body.contains("Your applications")
    }

    /// With copies of its cookies, as a thief would have.
    pub(super) fn copy(&self) -> Self {
        Self { cookies: self.cookies.clone() }
    }

    pub(super) fn cookie_header(&self) -> String {
        Vec::from_iter(self.cookies.borrow().iter().map(|(name, value)| format!("{name}={value}"))).join("; ")
    }

    fn follow(&self, site: &Site, url: &str, reply: Reply) -> Reply {
        match reply.header("location") {
            "" if field(&reply, "SAMLResponse").is_some() => self.submit(site, &reply, &[]),
            "" => reply,
            location => self.open(site, &absolute(url, location)),
        }
    }

    fn send(&self, site: &Site, method: &str, url: &str, form: &str) -> Reply {
        let local = match url.strip_prefix(PUBLIC_URL) {
            Some(path) => format!("{}{path}", site.server.http),
            None => format!("{}{}", site.server.gateway, url.strip_prefix(GATEWAY_URL).unwrap()),
        };
        let headers = [("cookie", &*self.cookie_header()), ("content-type", "application/x-www-form-urlencoded")];
        let reply = send(method, &local, &headers, form);
        for cookie in reply.headers.get_all("set-cookie") {
            match cookie.to_str().unwrap().split(';').next().unwrap().split_once('=').unwrap() {
                (name, "") => self.cookies.borrow_mut().remove(name),
                (name, value) => self.cookies.borrow_mut().insert(name.into(), value.into()),
            };
        }
        reply
    }
}

pub(super) fn field(page: &Reply, name: &str) -> Option<String> {
    quoted_after(&page.body, &format!("name=\"{name}\" value="))
}

fn quoted_after(html: &str, start: &str) -> Option<String> {
    let quoted = html.split_once(start)?.1.split('"').nth(1)?;
    Some(quick_xml::escape::unescape(quoted).unwrap().into_owned())
}

fn absolute(base: &str, link: &str) -> String {
    url::Url::parse(base).unwrap().join(link).unwrap().into()
}

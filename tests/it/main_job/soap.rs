//! WS-Trust requests written out as text, and replies read by libxml2, so that the product does not check itself.

use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::{SignedDuration, Timestamp};
use libxml::parser::{Parser, ParserOptions};
use libxml::xpath::Context;

use super::{ECHO, PASSWORD, STS, assert_holds};
use crate::support::{Reply, Server, basic, send};

pub(crate) const SOAP_11: &str = "http://schemas.xmlsoap.org/soap/envelope/";
pub(crate) const SOAP_12: &str = "http://www.w3.org/2003/05/soap-envelope";
pub(crate) const TRUST_13: &str = "http://docs.oasis-open.org/ws-sx/ws-trust/200512";
pub(crate) const TRUST_2005: &str = "http://schemas.xmlsoap.org/ws/2005/02/trust";
pub(crate) const SAML_2: &str = "urn:oasis:names:tc:SAML:2.0:assertion";
pub(crate) const SAML_11: &str = "urn:oasis:names:tc:SAML:1.0:assertion";
pub(crate) const SAML_2_LONG: &str = "http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.1#SAMLV2.0";
pub(crate) const SAML_11_LONG: &str = "http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.1#SAMLV1.1";
pub(crate) const JWT: &str = "urn:ietf:params:oauth:token-type:jwt";
pub(crate) const WSA: &str = "http://www.w3.org/2005/08/addressing";
pub(crate) const WSP: &str = "http://schemas.xmlsoap.org/ws/2004/09/policy";
pub(crate) const WSSE: &str = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd";
pub(crate) const WSU: &str = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-utility-1.0.xsd";

pub(crate) const RSTR: &str = "RequestSecurityTokenResponse";
pub(crate) const RSTRC: &str = "RequestSecurityTokenResponseCollection";

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Credentials {
    UsernameToken,
    Basic,
    None,
}

/// A request. Unless changed, alice sends it in SOAP 1.2 and WS-Trust 1.3 to the default realm.
#[derive(Clone)]
pub(crate) struct Call {
    pub(crate) path: &'static str,
    pub(crate) soap: &'static str,
    pub(crate) trust: &'static str,
    pub(crate) credentials: Credentials,
    pub(crate) user: String,
    pub(crate) password: String,
    pub(crate) verb: &'static str,
    pub(crate) context: Option<&'static str>,
    /// XML for the Header, for the Security header, and for the RequestSecurityToken.
    pub(crate) headers: String,
    pub(crate) security: String,
    pub(crate) parameters: String,
}

/// In its XPaths, `s` and `t` are the request's versions of SOAP and WS-Trust.
#[derive(Debug)]
pub(crate) struct Answer {
    pub(crate) http: Reply,
    soap: &'static str,
    trust: &'static str,
}

impl Call {
    pub(crate) fn new(verb: &'static str) -> Self {
        let (context, headers, security, parameters) = Default::default();
        let (user, password, credentials) = ("alice".into(), PASSWORD.into(), Credentials::UsernameToken);
        let (path, soap, trust) = (STS, SOAP_12, TRUST_13);
        Self { path, soap, trust, credentials, user, password, verb, context, headers, security, parameters }
    }

    /// For the demo API.
    pub(crate) fn issue() -> Self {
        Self::new("Issue").applies_to(ECHO)
    }

    /// Validate, Renew or Cancel.
    pub(crate) fn about(verb: &'static str, token: &str) -> Self {
        Self::new(verb).with(&format!("<t:{verb}Target>{token}</t:{verb}Target>"))
    }

    pub(crate) fn by(self, user: &str, password: &str) -> Self {
        Self { user: user.into(), password: password.into(), ..self }
    }

    pub(crate) fn with(mut self, parameter: &str) -> Self {
        self.parameters += parameter;
        self
    }

    pub(crate) fn token_type(self, uri: &str) -> Self {
        self.with(&format!("<t:TokenType>{uri}</t:TokenType>"))
    }

    pub(crate) fn key_type(self, name: &str) -> Self {
        self.with(&format!("<t:KeyType>{TRUST_13}/{name}</t:KeyType>"))
    }

    pub(crate) fn without_password(self) -> Self {
        Self { credentials: Credentials::None, ..self }
    }

    pub(crate) fn applies_to(self, audience: &str) -> Self {
        let reference =
            format!("<a:EndpointReference><a:Address>{}</a:Address></a:EndpointReference>", escape(audience));
        self.with(&format!("<p:AppliesTo xmlns:p='{WSP}'>{reference}</p:AppliesTo>"))
    }

    /// Adds the Action that fits the verb, and a MessageID.
    pub(crate) fn addressed(mut self, id: &str) -> Self {
        let action = format!("<a:Action s:mustUnderstand='1'>{}/RST/{}</a:Action>", self.trust, self.verb);
        self.headers += &format!("{action}<a:MessageID>{id}</a:MessageID>");
        self
    }

    pub(crate) fn message(&self) -> String {
        let Self { trust, verb, parameters, .. } = self;
        let context = self.context.map(|context| format!(" Context='{context}'")).unwrap_or_default();
        self.envelope(&format!(
            "<t:RequestSecurityToken xmlns:t='{trust}'{context}>\
             <t:RequestType>{trust}/{verb}</t:RequestType>{parameters}</t:RequestSecurityToken>"
        ))
    }

    pub(crate) fn envelope(&self, body: &str) -> String {
        let Self { soap, headers, .. } = self;
        let mut security = self.security.clone();
        if self.credentials == Credentials::UsernameToken {
            let (user, password) = (escape(&self.user), escape(&self.password));
            security += &format!(
                "<o:UsernameToken><o:Username>{user}</o:Username><o:Password>{password}</o:Password></o:UsernameToken>"
            );
        }
        if !security.is_empty() {
            security = format!("<o:Security xmlns:o='{WSSE}' s:mustUnderstand='1'>{security}</o:Security>");
        }
        format!(
            "<s:Envelope xmlns:s='{soap}' xmlns:a='{WSA}' xmlns:u='{WSU}'>\
             <s:Header>{headers}{security}</s:Header><s:Body>{body}</s:Body></s:Envelope>"
        )
    }

    pub(crate) fn media_type(&self) -> &'static str {
        if self.soap == SOAP_11 { "text/xml" } else { "application/soap+xml" }
    }

    pub(crate) fn send(&self, server: &Server) -> Answer {
        self.post(server, self.media_type(), self.message())
    }

    /// Sends other bytes in place of the message.
    pub(crate) fn post(&self, server: &Server, content_type: &str, bytes: impl AsRef<[u8]>) -> Answer {
        let authorization = basic(&self.user, &self.password);
        let mut headers = vec![("content-type", content_type)];
        headers.extend((self.credentials == Credentials::Basic).then_some(("authorization", &*authorization)));
        let http = send("POST", &format!("{}{}", server.http, self.path), &headers, bytes);
        Answer { http, soap: self.soap, trust: self.trust }
    }
}

impl Answer {
    #[track_caller]
    pub(crate) fn text(&self, xpath: &str) -> String {
        context(&self.http.body, self.soap, self.trust).1.evaluate(&format!("string({xpath})")).unwrap().to_string()
    }

    /// The name of the element in the Body, if both are in the request's versions.
    pub(crate) fn shape(&self) -> String {
        self.text("local-name(/s:Envelope/s:Body/t:*)")
    }

    /// Cut out as text, as most clients do it.
    #[track_caller]
    pub(crate) fn token(&self) -> String {
        assert_eq!((self.http.status, &*self.text("count(//t:RequestedSecurityToken/*)")), (200, "1"), "{self:?}");
        let inside = self.http.body.split("RequestedSecurityToken>").nth(1).unwrap();
        inside.rsplit_once("</").unwrap().0.to_owned()
    }

    #[track_caller]
    pub(crate) fn jwt(&self) -> String {
        let encoded = select(&self.token(), &format!("/o:BinarySecurityToken[@ValueType='{JWT}']")).concat();
        String::from_utf8(BASE64_STANDARD.decode(encoded).unwrap()).unwrap()
    }

    #[track_caller]
    pub(crate) fn valid(&self) {
        assert_eq!(self.text("//t:Status/t:Code"), format!("{}/status/valid", self.trust), "{self:?}");
    }

    #[track_caller]
    pub(crate) fn invalid(&self, reason: &str) {
        let expected = (200, format!("{}/status/invalid", self.trust));
        assert_eq!((self.http.status, self.text("//t:Status/t:Code")), expected, "{self:?}");
        assert_holds(&self.text("//t:Status/t:Reason"), reason);
    }

    #[track_caller]
    pub(crate) fn cancelled(&self) {
        assert_eq!(self.text("count(//t:RequestedTokenCancelled[not(node())])"), "1", "{self:?}");
    }

    /// `code` has the prefix `wst`, `wsse`, `wsa` or `soap`. The reply is free to use another for that namespace.
    #[track_caller]
    pub(crate) fn fault(&self, code: &str, reason: &str) {
        let (prefix, name) = code.split_once(':').unwrap();
        let namespaces = [("wst", self.trust), ("wsse", WSSE), ("wsa", WSA), ("soap", self.soap)];
        let namespace = namespaces.into_iter().find(|(known, _)| *known == prefix).unwrap().1;
        let at = match (self.soap, prefix) {
            (SOAP_11, _) => "//s:Fault/faultcode",
            (_, "soap") => "//s:Fault/s:Code/s:Value",
            _ => "//s:Fault/s:Code/s:Subcode/s:Value",
        };
        let found = self.text(at);
        let (prefix, found) = found.split_once(':').unwrap_or_else(|| panic!("expected {code}: {self:?}"));
        assert_eq!((&*self.text(&format!("{at}/namespace::{prefix}")), found), (namespace, name), "{self:?}");
        assert_holds(&self.reason(), reason);
        assert!(self.http.status >= 400, "{self:?}");
    }

    pub(crate) fn reason(&self) -> String {
        self.text("//s:Fault/faultstring | //s:Fault/s:Reason/s:Text")
    }
}

/// The text of each node that `xpath` finds.
#[track_caller]
pub(crate) fn select(xml: &str, xpath: &str) -> Vec<String> {
    let (_document, context) = context(xml, SOAP_12, TRUST_13);
    context.evaluate(xpath).unwrap().get_nodes_as_vec().iter().map(|node| node.get_content()).collect()
}

#[track_caller]
fn context(xml: &str, soap: &str, trust: &str) -> (libxml::tree::Document, Context) {
    let strict = ParserOptions { recover: false, no_net: true, ..ParserOptions::default() };
    let document = Parser::default().parse_string_with_options(xml, strict);
    let document = document.unwrap_or_else(|_| panic!("not XML: {xml}"));
    let context = Context::new(&document).unwrap();
    for (prefix, namespace) in [
        ("s", soap),
        ("t", trust),
        ("a", WSA),
        ("o", WSSE),
        ("u", WSU),
        ("saml2", SAML_2),
        ("saml1", SAML_11),
        ("wsdl", "http://schemas.xmlsoap.org/wsdl/"),
        ("mex", "http://schemas.xmlsoap.org/ws/2004/09/mex"),
    ] {
        context.register_namespace(prefix, namespace).unwrap();
    }
    (document, context)
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('\r', "&#13;")
}

#[allow(clippy::disallowed_methods, reason = "the server under test runs on the real clock")]
pub(crate) fn minutes_from_now(minutes: i64) -> String {
    format!("{:.3}", Timestamp::now() + SignedDuration::from_mins(minutes))
}

/// The content of a Timestamp or a Lifetime, in minutes from now.
pub(crate) fn times(created: i64, expires: i64) -> String {
    let (created, expires) = (minutes_from_now(created), minutes_from_now(expires));
    format!("<u:Created>{created}</u:Created><u:Expires>{expires}</u:Expires>")
}

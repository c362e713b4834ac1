//! The STS's description of itself: `?wsdl` and WS-MetadataExchange.

use actix_web::web::{Data, Payload};
use actix_web::{HttpRequest, HttpResponse};

use super::endpoint::{SoapRefusal, StsCall, respond, serve_soap};
use crate::base::config::StsStyle;
use crate::protocol::wstrust::{Code, ReplyContext, Soap, Trust, Verb};
use crate::token::Services;
use crate::xml::escape;

const DEFINITIONS: &str = include_str!("../../schema/wsdl/sts.xml");
const PICKETLINK: &str = include_str!("../../schema/wsdl/picketlink.xml");
const PORT_TYPE: &str = include_str!("../../schema/wsdl/port-type.xml");
const POLICY: &str = include_str!("../../schema/wsdl/policy.xml");
const ISSUED_TOKEN: &str = include_str!("../../schema/wsdl/issued-token.xml");

/// A way to sign in, as metadata describes it.
struct Credential {
    name: &'static str,
    /// The end of its path at AD FS.
    adfs: &'static str,
    policy: &'static str,
}

static CREDENTIALS: [Credential; 4] = [
    Credential {
        name: "Username",
        adfs: "usernamemixed",
        policy: include_str!("../../schema/wsdl/username-token.xml"),
    },
    Credential {
        name: "Certificate",
        adfs: "certificatemixed",
        policy: include_str!("../../schema/wsdl/certificate-token.xml"),
    },
    Credential { name: "SymmetricKey", adfs: "issuedtokenmixedsymmetricbasic256sha256", policy: ISSUED_TOKEN },
    Credential { name: "PublicKey", adfs: "issuedtokenmixedasymmetricbasic256sha256", policy: ISSUED_TOKEN },
];

const MEX: &str = "http://schemas.xmlsoap.org/ws/2004/09/mex";
const TRANSFER_GET: &str = "http://schemas.xmlsoap.org/ws/2004/09/transfer/Get";
const GET_METADATA: &str = "http://schemas.xmlsoap.org/ws/2004/09/mex/GetMetadata/Request";

/// One way of calling the STS.
struct Port {
    credential: &'static Credential,
    trust: Trust,
    soap: Soap,
    address: String,
}

pub(super) async fn wsdl(http: HttpRequest, services: Data<Services>) -> HttpResponse {
    document(&http, &services, |call| {
        let [credential, ..] = &CREDENTIALS;
        let address = call.address();
        if call.style == StsStyle::PicketLink {
            return fill(PICKETLINK, &[("address", &escape(&address))]);
        }
        let ways = [
            (Trust::V13, Soap::V12),
            (Trust::V13, Soap::V11),
            (Trust::Feb2005, Soap::V12),
            (Trust::Feb2005, Soap::V11),
        ];
        definitions(&ways.map(|(trust, soap)| Port { credential, trust, soap, address: address.clone() }))
    })
}

/// By GET the WSDL itself is the root, which is what MSAL and ADAL read.
pub(super) async fn mex(http: HttpRequest, services: Data<Services>) -> HttpResponse {
    document(&http, &services, mex_definitions)
}

pub(super) async fn mex_by_post(http: HttpRequest, payload: Payload, services: Data<Services>) -> HttpResponse {
    serve_soap(&http, payload, &services, async |call, envelope, context| {
        let action = match envelope.action()? {
            None | Some(TRANSFER_GET) => "http://schemas.xmlsoap.org/ws/2004/09/transfer/GetResponse",
            Some(GET_METADATA) => "http://schemas.xmlsoap.org/ws/2004/09/mex/GetMetadata/Response",
            Some(_) => {
                return Err(Code::ActionNotSupported.because(format!("the Action must be {TRANSFER_GET}")).into());
            }
        };
        let section = [("Dialect", "http://schemas.xmlsoap.org/wsdl/"), ("Identifier", "urn:palisade:sts")];
        Ok(context.reply(action, services.node.now(), |w| {
            w.element("mex:Metadata", &[("xmlns:mex", MEX)], |w| {
                w.element("mex:MetadataSection", &section, |w| w.raw(&mex_definitions(call)));
            });
        }))
    })
    .await
}

fn document(http: &HttpRequest, services: &Services, write: impl FnOnce(&StsCall) -> String) -> HttpResponse {
    let outcome: Result<String, SoapRefusal> = StsCall::of(http, services).map(|call| write(&call));
    respond(&ReplyContext::new("text/xml", false), services, outcome)
}

/// SOAP 1.2 only, because one SOAP 1.1 binding makes MSAL's parser fail.
fn mex_definitions(call: &StsCall) -> String {
    let base = call.services.node.settings().public_url();
    let port = |credential: &'static Credential, trust| {
        let address = match call.style {
            StsStyle::Adfs => format!("{base}/adfs/services/trust/{}/{}", label(trust), credential.adfs),
            _ => format!("{base}/realms/{}/sts", call.realm.name()),
        };
        Port { credential, trust, soap: Soap::V12, address }
    };
    let ports = CREDENTIALS.iter().flat_map(|credential| Trust::ALL.map(|trust| port(credential, trust)));
    definitions(&ports.collect::<Vec<_>>())
}

fn definitions(ports: &[Port]) -> String {
    // Two ports that differ only in their version of SOAP share a policy.
    let policies: String = ports.iter().filter(|port| port.soap == Soap::V12).map(Port::policy).collect();
    let parts = [
        ("policies", &policies),
        ("port types", &Trust::ALL.map(port_type).concat()),
        ("bindings", &ports.iter().map(Port::binding).collect()),
        ("ports", &ports.iter().map(Port::element).collect()),
    ];
    fill(DEFINITIONS, &parts.map(|(name, text)| (name, text.as_str())))
}

fn port_type(trust: Trust) -> String {
    let version = label(trust);
    let operations = Verb::ALL.map(|verb| {
        let name = verb.name();
        let request = trust.request_action(verb);
        let reply = trust.reply_action(verb);
        let output = if (trust, verb) == (Trust::V13, Verb::Issue) { "Collection" } else { "Response" };
        format!(
            "<wsdl:operation name=\"{name}\"><wsdl:input wsaw:Action=\"{request}\" message=\"tns:Request{version}\"/>\
             <wsdl:output wsaw:Action=\"{reply}\" message=\"tns:{output}{version}\"/></wsdl:operation>"
        )
    });
    fill(PORT_TYPE, &[("version", version), ("operations", &operations.concat())])
}

impl Port {
    fn policy_id(&self) -> String {
        format!("{}{}", self.credential.name, label(self.trust))
    }

    fn policy(&self) -> String {
        let (namespace, signed, trust) = match self.trust {
            Trust::V13 => (
                "http://docs.oasis-open.org/ws-sx/ws-securitypolicy/200702",
                "SignedEncryptedSupportingTokens",
                "Trust13",
            ),
            Trust::Feb2005 => {
                ("http://schemas.xmlsoap.org/ws/2005/07/securitypolicy", "SignedSupportingTokens", "Trust10")
            }
        };
        let values = [
            ("credential", self.credential.policy),
            ("id", &self.policy_id()),
            ("key type", &self.trust.uri(self.credential.name)),
            ("version", label(self.trust)),
            ("namespace", namespace),
            ("signed", signed),
            ("trust", trust),
        ];
        fill(POLICY, &values)
    }

    fn name_and_prefix(&self) -> (String, &'static str) {
        let prefix = if self.soap == Soap::V12 { "soap12" } else { "soap11" };
        (format!("{}_{prefix}", self.policy_id()), prefix)
    }

    /// Issue comes first, since MSAL looks only at the first operation.
    fn binding(&self) -> String {
        let ((name, soap), version, policy) = (self.name_and_prefix(), label(self.trust), self.policy_id());
        let operations = Verb::ALL.map(|verb| {
            let name = verb.name();
            let action = self.trust.request_action(verb);
            format!(
                "<wsdl:operation name=\"{name}\"><{soap}:operation soapAction=\"{action}\" style=\"document\"/>\
                 <wsdl:input><{soap}:body use=\"literal\"/></wsdl:input>\
                 <wsdl:output><{soap}:body use=\"literal\"/></wsdl:output></wsdl:operation>"
            )
        });
        format!(
            "<wsdl:binding name=\"{name}\" type=\"tns:Trust{version}\"><wsp:PolicyReference URI=\"#{policy}\"/>\
             <{soap}:binding transport=\"http://schemas.xmlsoap.org/soap/http\"/>{}</wsdl:binding>",
            operations.concat()
        )
    }

    fn element(&self) -> String {
        let (name, soap) = self.name_and_prefix();
        let address = escape(&self.address);
        format!(
            "<wsdl:port name=\"{name}\" binding=\"tns:{name}\"><{soap}:address location=\"{address}\"/>\
             <wsa:EndpointReference><wsa:Address>{address}</wsa:Address></wsa:EndpointReference></wsdl:port>"
        )
    }
}

fn label(trust: Trust) -> &'static str {
    if trust == Trust::V13 { "13" } else { "2005" }
}

/// Replaces each `{{name}}`. The values are XML already.
fn fill(template: &str, values: &[(&str, &str)]) -> String {
    values.iter().fold(template.to_owned(), |text, (name, value)| text.replace(&["{{", name, "}}"].concat(), value))
}

//! Keys made by the `openssl` program, and messages signed by the `xmlsec1` program.

use std::path::PathBuf;
use std::process::Command;

use super::soap::{Answer, Call, Credentials, times};
use crate::support::{Home, Ran, Server};

pub(crate) const DSIG: &str = "http://www.w3.org/2000/09/xmldsig#";
const X509_TOKEN: &str = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-x509-token-profile-1.0#X509v3";
const C14N: &str = "http://www.w3.org/2001/10/xml-exc-c14n#";

/// The files `NAME.key` and `NAME.crt` in a home.
pub(crate) struct KeyPair {
    pub(crate) key: PathBuf,
    pub(crate) certificate: PathBuf,
}

/// A signature that is still to be made.
pub(crate) struct Signing {
    /// The flag and the file that give `xmlsec1` the key.
    pub(crate) key: (&'static str, PathBuf),
    pub(crate) method: &'static str,
    /// The IDs of the signed parts: `body`, `time` or `to`.
    pub(crate) parts: &'static [&'static str],
    pub(crate) timestamp: String,
    /// The token in the Security header, and the KeyInfo's reference to it.
    pub(crate) token: String,
    pub(crate) reference: String,
}

#[track_caller]
pub(crate) fn openssl(home: &Home, line: &str) -> String {
    Ran::of(Command::new("openssl").current_dir(home.path()).args(line.split_whitespace()), "").success()
}

impl KeyPair {
    pub(crate) fn new(home: &Home, name: &str) -> Self {
        Self::with(home, name, "-newkey rsa:2048 -days 365")
    }

    /// `flags` are for `openssl req`.
    pub(crate) fn with(home: &Home, name: &str, flags: &str) -> Self {
        openssl(home, &format!("req -x509 -nodes -keyout {name}.key -out {name}.crt -subj /CN={name} {flags}"));
        Self { key: home.path().join(format!("{name}.key")), certificate: home.path().join(format!("{name}.crt")) }
    }

    /// Pinned to an account, which is then able to sign in with it.
    pub(crate) fn of(home: &Home, login: &str) -> Self {
        let pair = Self::new(home, login);
        home.ok(&format!("credential add {login} --type x509 --cert {login}.crt"));
        pair
    }

    pub(crate) fn base64(&self) -> String {
        std::fs::read_to_string(&self.certificate).unwrap().lines().filter(|line| !line.starts_with('-')).collect()
    }

    pub(crate) fn signing(&self) -> Signing {
        Signing {
            key: ("--privkey-pem", self.key.clone()),
            method: "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256",
            parts: &["body", "time"],
            timestamp: times(0, 5),
            token: format!(
                "<o:BinarySecurityToken u:Id='cert' ValueType='{X509_TOKEN}'>{}</o:BinarySecurityToken>",
                self.base64()
            ),
            reference: "<o:Reference URI='#cert'/>".into(),
        }
    }
}

impl Signing {
    /// As WCF signs with a symmetric key.
    pub(crate) fn secret(home: &Home, key: &[u8]) -> Self {
        let (method, key) =
            ("http://www.w3.org/2001/04/xmldsig-more#hmac-sha256", ("--hmackey", home.write("hmac.key", key)));
        Self { key, method, parts: &["time"], timestamp: times(0, 5), token: String::new(), reference: String::new() }
    }

    /// With this assertion as the credential.
    pub(crate) fn holding(self, token: &str) -> Self {
        let id = &super::soap::select(token, "/*/@ID | /*/@AssertionID")[0];
        Self { token: token.into(), reference: format!("<o:KeyIdentifier>{id}</o:KeyIdentifier>"), ..self }
    }

    pub(crate) fn message(&self, home: &Home, call: &Call) -> String {
        let reference = |id: &&str| {
            format!(
                "<d:Reference URI='#{id}'><d:Transforms><d:Transform Algorithm='{C14N}'/></d:Transforms>\
                 <d:DigestMethod Algorithm='http://www.w3.org/2001/04/xmlenc#sha256'/><d:DigestValue/></d:Reference>"
            )
        };
        let Self { method, timestamp, token, reference: key_reference, key: (flag, file), .. } = self;
        let references: String = self.parts.iter().map(reference).collect();
        let security = format!(
            "<u:Timestamp u:Id='time'>{timestamp}</u:Timestamp>{token}<d:Signature xmlns:d='{DSIG}' Id='sig'><d:SignedInfo>\
             <d:CanonicalizationMethod Algorithm='{C14N}'/><d:SignatureMethod Algorithm='{method}'/>{references}</d:SignedInfo>\
             <d:SignatureValue/><d:KeyInfo><o:SecurityTokenReference>{key_reference}</o:SecurityTokenReference></d:KeyInfo></d:Signature>"
        );
        let template = Call { security, ..call.clone() }.message().replace("<s:Body>", "<s:Body u:Id='body'>");
        let mut xmlsec1 = Command::new("xmlsec1");
        xmlsec1.args(["--sign", "--node-xpath", "//*[@Id='sig']", flag]).arg(file);
        xmlsec1.args(["Body", "Timestamp", "To"].iter().flat_map(|name| ["--id-attr:Id", name]));
        Ran::of(xmlsec1.arg(home.write("template.xml", template)), "").success()
    }

    /// Sends the call with no password.
    pub(crate) fn send(&self, home: &Home, server: &Server, call: Call) -> Answer {
        let call = Call { credentials: Credentials::None, ..call };
        call.post(server, call.media_type(), self.message(home, &call))
    }
}

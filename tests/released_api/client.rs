//! `palisade::client`.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::path::Path;
use std::time::Duration;

use palisade::client::{BinaryToken, Builder, Error, Status, StsClient, Token, TokenFormat, TokenRequest};
use palisade::{Period, Timestamp};

use crate::AutoTraits;

fn sts_client(client: &StsClient, token: &Token, request: &TokenRequest, audience: Option<&str>) {
    // Programs spawn these futures on other threads.
    fn resolves_to<T>(_: impl Future<Output = T> + Send) {}

    let _: fn(&str) -> Builder = StsClient::builder;
    resolves_to::<Result<Token, Error>>(StsClient::issue(client, request));
    resolves_to::<Result<Status, Error>>(StsClient::validate(client, token, audience));
    resolves_to::<Result<Token, Error>>(StsClient::convert(client, token, request));
    resolves_to::<Result<Token, Error>>(StsClient::renew(client, token, request));
    resolves_to::<Result<(), Error>>(StsClient::cancel(client, token));
    resolves_to::<Result<Token, Error>>(StsClient::token(client, request));
    implements!(StsClient: Send + Sync + Unpin + Clone);
}

fn builder<P: AsRef<Path>>() {
    let _: fn(P) -> Result<Builder, Error> = Builder::from_properties;
    let _: fn(Builder, &str) -> Builder = Builder::failover;
    let _: fn(Builder, &str, &str) -> Builder = Builder::password;
    let _: fn(Builder, &str, &str) -> Builder = Builder::basic;
    let _: fn(Builder, P, &str) -> Builder = Builder::certificate;
    let _: fn(Builder, P) -> Builder = Builder::ca_file;
    let _: fn(Builder, Duration) -> Builder = Builder::timeout;
    let _: fn(Builder) -> Builder = Builder::soap_11;
    let _: fn(Builder) -> Builder = Builder::trust_2005;
    let _: fn(Builder) -> Result<StsClient, Error> = Builder::build;
    implements!(Builder: AutoTraits);
}

fn token_request() {
    let _: fn(&str) -> TokenRequest = TokenRequest::to;
    let _: fn(TokenRequest, TokenFormat) -> TokenRequest = TokenRequest::format;
    let _: fn(TokenRequest, Period) -> TokenRequest = TokenRequest::lifetime;
    let _: fn(TokenRequest, bool, bool) -> TokenRequest = TokenRequest::renewable;
    let _: fn(TokenRequest, Token) -> TokenRequest = TokenRequest::act_as;
    let _: fn(TokenRequest, Token) -> TokenRequest = TokenRequest::on_behalf_of;
    implements!(TokenRequest: AutoTraits + Clone + Debug + Default + PartialEq + Eq + Hash);
}

fn token_format() {
    let _ = [TokenFormat::Saml2, TokenFormat::Saml11, TokenFormat::Jwt];
    implements!(TokenFormat: AutoTraits + Clone + Copy + Debug + PartialEq + Eq + Hash);
}

fn token<B: AsRef<[u8]>>() {
    let _: fn(B) -> Result<Token, Error> = Token::parse;
    let _: fn(&Token) -> &str = Token::as_str;
    let _: fn(&Token) -> Option<Timestamp> = Token::expires_at;
    let _: fn(&Token) -> String = Token::authorization;
    let _: fn(&Token, &str) -> Result<String, Error> = Token::attach_to;
    implements!(Token: AutoTraits + Clone + Debug + PartialEq + Eq + Hash);
}

fn binary_token() {
    let _: fn(&str, &str) -> Option<BinaryToken> = BinaryToken::from_header;
    let _: fn(&str, &str, &str) -> Option<BinaryToken> = BinaryToken::from_cookie;
    let _: fn(&BinaryToken, &str) -> Result<String, Error> = BinaryToken::attach_to;
    implements!(BinaryToken: AutoTraits);
}

fn status(status: Status) {
    // This enum is exhaustive, so a new variant would break a program's `match`.
    match status {
        Status::Valid | Status::Invalid(_) => {}
    }
    let _: Status = Status::Valid;
    let _: fn(String) -> Status = Status::Invalid;
    implements!(Status: AutoTraits + Clone + Debug + PartialEq + Eq);
}

fn error(error: Error) {
    let _: fn(String) -> Error = Error::Input;
    let _: fn(String) -> Error = Error::Unreachable;
    let _: fn(String) -> Error = Error::Reply;
    if let Error::Fault { code, reason, .. } = error {
        let _: String = code;
        let _: String = reason;
    }
    implements!(Error: AutoTraits + Debug + Display + std::error::Error);
}

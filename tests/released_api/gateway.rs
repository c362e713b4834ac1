//! `palisade::gateway`.

use std::fmt::Debug;
use std::net::IpAddr;
use std::rc::Rc;

use actix_web::http::{Method, StatusCode, header::HeaderMap};
use actix_web::web::Bytes;
use palisade::gateway::{Call, Policy, Refusal, Response, register};
use palisade::identity::Error;
use serde::de::DeserializeOwned;

/// Both methods have a default.
struct EmptyPolicy;

impl Policy for EmptyPolicy {}

struct FullPolicy;

impl Policy for FullPolicy {
    async fn on_request(&self, _: &mut Call) -> Result<(), Refusal> {
        // A policy's futures need not be `Send`.
        std::future::ready(Rc::new(())).await;
        Ok(())
    }

    async fn on_response(&self, _: &mut Call, _: &mut Response) -> Result<(), Refusal> {
        std::future::ready(Rc::new(())).await;
        Ok(())
    }
}

async fn policy<P: Policy>(policy: &P, call: &mut Call, response: &mut Response) {
    let _: Result<(), Refusal> = Policy::on_request(policy, call).await;
    let _: Result<(), Refusal> = Policy::on_response(policy, call, response).await;
    implements!(P: Send + Sync + 'static);
}

fn registration<P: Policy + DeserializeOwned>() {
    let _: fn(&str) -> Result<(), Error> = register::<P>;
}

async fn call<B: Into<Bytes>>(call: &mut Call) {
    let _: fn(&Call) -> &Method = Call::method;
    let _: Option<&str> = Iterator::next(&mut Call::paths(&*call));
    let _: fn(&Call) -> &str = Call::query;
    let _: fn(&Call) -> IpAddr = Call::address;
    let _: fn(&Call) -> Option<&str> = Call::user;
    let _: fn(&Call) -> &[String] = Call::roles;
    let _: fn(&mut Call, &str, Vec<String>) = Call::set_user;
    let _: fn(&Call) -> &HeaderMap = Call::headers;
    let _: fn(&mut Call) -> &mut HeaderMap = Call::headers_mut;
    let _: Result<Bytes, Refusal> = Call::read_body(call).await;
    let _: fn(&mut Call, B) = Call::set_body;
    implements!(Call: Unpin);
}

async fn response<B: Into<Bytes>>(response: &mut Response, call: &Call) {
    let _: fn(&Response) -> StatusCode = Response::status;
    let _: fn(&Response) -> &HeaderMap = Response::headers;
    let _: fn(&mut Response) -> &mut HeaderMap = Response::headers_mut;
    let _: Result<Bytes, Refusal> = Response::read_body(response, call).await;
    let _: fn(&mut Response, B) = Response::set_body;
    implements!(Response: Unpin);
}

fn refusal<V: ToString>() {
    let _: fn(u32, &str) -> Refusal = Refusal::authentication;
    let _: fn(u32, &str) -> Refusal = Refusal::authorization;
    let _: fn(StatusCode, u32, &str) -> Refusal = Refusal::other;
    let _: fn(Refusal, &str, V) -> Refusal = Refusal::with_header;
    implements!(Refusal: Unpin + Debug + From<Error>);
}

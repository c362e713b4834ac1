//! `palisade::guard`.

use std::any::Any;
use std::future::Ready;
use std::pin::Pin;

use actix_web::FromRequest;
use actix_web::body::EitherBody;
use actix_web::dev::{Extensions, Service, ServiceRequest, ServiceResponse, Transform};
use palisade::guard::{Guard, Guarded, Principal};
use palisade::identity::{Error, IdentityManager};

use crate::AutoTraits;

fn guard() {
    let _: fn(&str) -> Result<Guard, Error> = Guard::new;
    let _: fn(&str, &IdentityManager) -> Result<Guard, Error> = Guard::with_identities;
    let _: fn(&dyn Any, &mut Extensions) = Guard::on_connect;
    implements!(Guard: Send + Sync + Unpin + Clone);
}

/// The guard wraps any service, whatever the type of its body.
fn middleware<S, B>()
where
    S: Service<ServiceRequest, Response = ServiceResponse<B>, Error = actix_web::Error> + 'static,
{
    type Outcome<B> = Result<ServiceResponse<EitherBody<B>>, actix_web::Error>;

    // The return types fix the associated types of both traits.
    let _: fn(&Guard, S) -> Ready<Result<Guarded<S>, ()>> = Transform::new_transform;
    let _: fn(&Guarded<S>, ServiceRequest) -> Pin<Box<dyn Future<Output = Outcome<B>>>> = Service::call;
    implements!(Guarded<S>: Unpin);
}

fn principal() {
    let _: fn(&Principal) -> &str = Principal::name;
    let _: fn(&Principal) -> &[String] = Principal::roles;
    let _: for<'a> fn(&'a Principal, &str) -> &'a [String] = Principal::claim;
    let _: fn(&Principal) -> &[String] = Principal::actors;
    let _: fn(&Principal) -> bool = Principal::is_guest;
    implements!(Principal: AutoTraits + Clone);
    implements!(Principal: FromRequest<Error = actix_web::Error, Future = Ready<Result<Principal, actix_web::Error>>>);
}

//! A service that checks tokens itself, at the STS of `palisade serve --demo`.
//!
//! ```sh
//! cargo run --example guarded_service
//! curl -H "Authorization: SAML $TOKEN" http://127.0.0.1:8090/me
//! ```

use actix_web::{App, HttpServer, web};
use palisade::guard::{Guard, Principal};

const CONFIG: &str = r#"{
    "audience": "urn:palisade:demo:echo",
    "endpointAddress": "http://127.0.0.1:8080/realms/default/sts", "username": "bob", "password": "demo-password",
    "requiredRoles": ["staff"],
    "rules": [{"pathPattern": "/", "unchecked": true, "identityState": ["anonymous", "registered"]}]
}"#;

async fn welcome(caller: Option<Principal>) -> String {
    format!("Welcome, {}.\n", caller.as_ref().map_or("stranger", Principal::name))
}

async fn me(caller: Principal) -> String {
    format!("{} has the roles {:?}.\n", caller.name(), caller.roles())
}

#[actix_web::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let guard = Guard::new(CONFIG)?;
    let app = move || App::new().wrap(guard.clone()).route("/", web::get().to(welcome)).route("/me", web::get().to(me));
    Ok(HttpServer::new(app).bind("127.0.0.1:8090")?.run().await?)
}

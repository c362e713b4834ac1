//! The demo's data, and the backend of its API.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};

use actix_web::{App, HttpRequest, HttpResponse, HttpServer, web};
use serde_json::json;

use crate::db::Result;
use crate::identity::IdentityManager;
use crate::import::Plan;
use crate::manager::Effects;
use crate::node::Node;

/// Applies the demo file once, so that what the user changes afterwards survives a restart.
pub(crate) fn load_demo_data(node: &Node, manager: &IdentityManager) -> Result<()> {
    let plan = Plan::parse(include_bytes!("../../fixtures/demo.toml"), "demo.toml")?;
    Effects::around(node.settings(), true, |effects| {
        manager.once("demo data", |store| plan.apply(store, &Default::default(), effects).map(|()| true)).map(drop)
    })
}

pub(super) fn start_echo() -> Result<SocketAddr> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let address = listener.local_addr()?;
    let server = HttpServer::new(|| App::new().default_service(web::to(echo))).workers(1).disable_signals();
    actix_web::rt::spawn(server.listen(listener)?.run());
    Ok(address)
}

async fn echo(request: HttpRequest, body: web::Bytes) -> HttpResponse {
    let joined = |name| {
        request
            .headers()
            .get_all(name)
            .map(|value| String::from_utf8_lossy(value.as_bytes()))
            .collect::<Vec<_>>()
            .join(", ")
    };
    let headers: BTreeMap<&str, String> = request.headers().keys().map(|name| (name.as_str(), joined(name))).collect();
    let method = request.method().as_str();
    let uri = request.uri();
    let seen = json!({"method": method, "path": uri.path(), "query": uri.query(), "headers": headers, "body": String::from_utf8_lossy(&body)});
    HttpResponse::Ok().content_type("application/json").body(format!("{seen:#}\n"))
}

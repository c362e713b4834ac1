//! A backend that describes the request, as the one in apiman's tests does.
//!
//! A request header `Reply-X` becomes the response header `X`. `Reply-Body` replaces the description, `Reply-Gzip`
//! compresses it, and `X-Echo-ErrorCode` sets the status.

use std::io::Write;
use std::net::TcpListener;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};

use actix_web::{App, HttpRequest, HttpResponse, HttpServer, web};
use serde_json::{Map, Value, json};

/// Its URL. All tests share it.
pub(crate) fn echo() -> &'static str {
    static URL: LazyLock<String> = LazyLock::new(start);
    &URL
}

/// A second one, for a test in which the operator and an organization each have a backend.
pub(crate) fn another_echo() -> &'static str {
    static URL: LazyLock<String> = LazyLock::new(start);
    &URL
}

fn start() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let app = || App::new().app_data(web::PayloadConfig::new(16 << 20)).default_service(web::to(answer));
    let run = async move { HttpServer::new(app).workers(1).disable_signals().listen(listener).unwrap().run().await };
    std::thread::spawn(|| actix_web::rt::System::new().block_on(run));
    url
}

async fn answer(request: HttpRequest, body: web::Bytes) -> HttpResponse {
    static COUNTER: AtomicU64 = AtomicU64::new(0);
    let header = |name: &str| request.headers().get(name).map(|value| value.to_str().unwrap());
    if let Some(target) = request.query_string().strip_prefix("redirectTo=") {
        return HttpResponse::Found().insert_header(("location", format!("{}/{target}", echo()))).finish();
    }
    // Enough of a gateway's configuration API for a manager to publish to.
    if request.path().starts_with("/any-gateway/") {
        return HttpResponse::Ok().json(json!({"name": "Mock", "endpoint": "http://example.org/endpoint"}));
    }
    let joined = |name| {
        Vec::from_iter(request.headers().get_all(name).map(|it| String::from_utf8_lossy(it.as_bytes()))).join(", ")
    };
    let headers: Map<String, Value> =
        request.headers().keys().map(|name| (name.to_string(), joined(name).into())).collect();
    let mut pairs: Vec<&str> = request.query_string().split('&').collect();
    pairs.sort_unstable();
    let (path, counter) = (request.uri().path(), COUNTER.fetch_add(1, Ordering::Relaxed));
    let has_body = ["PUT", "POST", "PATCH"].contains(&request.method().as_str());
    let description = json!({
        "method": request.method().as_str(), "uri": path, "query": request.uri().query(), "headers": headers,
        "resource": request.uri().query().map_or(path.into(), |_| format!("{path}?{}", pairs.join("&"))),
        "body": String::from_utf8_lossy(&body[..body.len().min(1 << 20)]), "bodyLength": has_body.then_some(body.len()),
        "bodySha1": has_body.then(|| hex::encode(openssl::sha::sha1(&body))), "counter": counter,
    });
    let mut response = HttpResponse::build(header("x-echo-errorcode").unwrap_or("200").parse().unwrap());
    response.content_type("application/json").insert_header(("response-counter", counter));
    for (name, value) in request.headers() {
        name.as_str().strip_prefix("reply-").map(|name| response.insert_header((name, value)));
    }
    let text = header("reply-body").map_or(description.to_string(), Into::into);
    if header("reply-gzip").is_none() {
        return response.body(text);
    }
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(text.as_bytes()).unwrap();
    response.insert_header(("content-encoding", "gzip")).body(gzip.finish().unwrap())
}

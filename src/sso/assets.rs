//! A realm's style sheet and logo.

use actix_web::http::header;
use actix_web::web::Data;
use actix_web::{HttpRequest, HttpResponse};

use super::visit::realm_of;
use crate::identity::Appearance;
use crate::token::Services;

const STYLE: &str = include_str!("templates/style.css");
const USUAL_COLOR: [u8; 3] = [0x1f, 0x4f, 0x8f];

pub(super) async fn style(http: HttpRequest, services: Data<Services>) -> HttpResponse {
    let color = of_appearance(&http, &services, Appearance::rgb).unwrap_or(USUAL_COLOR);
    let colors = format!(":root {{ --accent: #{}; --on-accent: {}; }}\n", hex::encode(color), readable_on(color));
    asset("text/css; charset=utf-8", (colors + STYLE).into())
}

pub(super) async fn logo(http: HttpRequest, services: Data<Services>) -> HttpResponse {
    match of_appearance(&http, &services, Appearance::image) {
        Some((media_type, image)) => asset(media_type, image),
        None => HttpResponse::NotFound().finish(),
    }
}

fn of_appearance<T>(http: &HttpRequest, services: &Services, part: fn(&Appearance) -> Option<T>) -> Option<T> {
    part(realm_of(http, services)?.partition.appearance.as_ref()?)
}

fn asset(media_type: &str, body: Vec<u8>) -> HttpResponse {
    HttpResponse::Ok()
        .content_type(media_type)
        .insert_header((header::CACHE_CONTROL, "max-age=3600"))
        .insert_header((header::X_CONTENT_TYPE_OPTIONS, "nosniff"))
        // An SVG file can hold scripts, and one realm's administrator must not run any on the origin of all.
        .insert_header((header::CONTENT_SECURITY_POLICY, "sandbox; default-src 'none'; style-src 'unsafe-inline'"))
        .body(body)
}

/// Black or white, whichever has more contrast by WCAG's measure. That is always above 4.5.
fn readable_on(color: [u8; 3]) -> &'static str {
    let [red, green, blue] = color.map(|part| ((f64::from(part) / 255.0 + 0.055) / 1.055).powf(2.4));
    if 0.2126 * red + 0.7152 * green + 0.0722 * blue > 0.179 { "#000" } else { "#fff" }
}

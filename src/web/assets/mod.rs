//! The style sheet, scripts and icon, which live in the binary.

use std::io::Write;
use std::sync::{LazyLock, OnceLock};

use axum::extract::Request;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Redirect, Response};
use flate2::{Compression, write::GzEncoder};

const SCRIPT: &str = "text/javascript; charset=utf-8";

const STYLES: &str = concat!(
    include_str!("styles/base.css"),
    include_str!("styles/layout.css"),
    include_str!("styles/components.css"),
    include_str!("styles/forms.css"),
    include_str!("styles/editor.css"),
    include_str!("styles/charts.css"),
);

struct Asset {
    name: &'static str,
    content_type: &'static str,
    text: &'static str,
    gzipped: OnceLock<Option<Vec<u8>>>,
}

static ASSETS: [Asset; 11] = [
    Asset::new("style.css", "text/css; charset=utf-8", STYLES),
    Asset::new("app.js", SCRIPT, include_str!("scripts/app.js")),
    Asset::new("completion.js", SCRIPT, include_str!("scripts/completion.js")),
    Asset::new("draft.js", SCRIPT, include_str!("scripts/draft.js")),
    Asset::new("editor.js", SCRIPT, include_str!("scripts/editor.js")),
    Asset::new("listen.js", SCRIPT, include_str!("scripts/listen.js")),
    Asset::new("live.js", SCRIPT, include_str!("scripts/live.js")),
    Asset::new("page.js", SCRIPT, include_str!("scripts/page.js")),
    Asset::new("upload.js", SCRIPT, include_str!("scripts/upload.js")),
    Asset::new("icon.svg", "image/svg+xml", include_str!("icon.svg")),
    Asset::new("manifest.json", "application/manifest+json", include_str!("manifest.json")),
];

/// One hash covers them all, so that scripts can import each other by plain names.
static VERSION: LazyLock<String> = LazyLock::new(|| {
    let mut hash = crc32fast::Hasher::new();
    ASSETS.iter().for_each(|asset| hash.update(asset.text.as_bytes()));
    format!("{:08x}", hash.finalize())
});

impl Asset {
    const fn new(name: &'static str, content_type: &'static str, text: &'static str) -> Self {
        Self { name, content_type, text, gzipped: OnceLock::new() }
    }

    fn gzipped(&self) -> Option<&[u8]> {
        let compress = || {
            let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
            encoder.write_all(self.text.as_bytes()).and_then(|()| encoder.finish()).ok()
        };
        self.gzipped.get_or_init(compress).as_deref()
    }
}

pub fn url(name: &str) -> String {
    format!("/assets/{}/{name}", *VERSION)
}

pub async fn serve(request: Request) -> Response {
    answer(&request).unwrap_or_else(|| StatusCode::NOT_FOUND.into_response())
}

/// Nothing when the request is not for an asset.
pub fn answer(request: &Request) -> Option<Response> {
    let (version, name) = request.uri().path().strip_prefix("/assets/")?.split_once('/')?;
    let asset = ASSETS.iter().find(|asset| asset.name == name)?;
    // A page left open over an upgrade asks by the old hash, and must not cache the answer.
    let caching = if version == *VERSION { "max-age=31536000, immutable" } else { "no-store" };
    let headers = [
        (header::CONTENT_TYPE, asset.content_type),
        (header::CACHE_CONTROL, caching),
        (header::VARY, "accept-encoding"),
    ];
    let accepted = request.headers().get(header::ACCEPT_ENCODING).map(HeaderValue::to_str);
    let takes_gzip = matches!(accepted, Some(Ok(encodings)) if encodings.contains("gzip"));
    Some(match takes_gzip.then(|| asset.gzipped()).flatten() {
        Some(gzipped) => (headers, [(header::CONTENT_ENCODING, "gzip")], gzipped).into_response(),
        None => (headers, asset.text).into_response(),
    })
}

pub async fn favicon() -> Redirect {
    Redirect::temporary(&url("icon.svg"))
}

//! What the server answers. Every route only reads.

use std::net::IpAddr;

use axum::Router;
use axum::extract::{RawQuery, Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use serde_json::json;

use super::metrics;
use crate::pipeline::PipelineHandle;
use crate::telemetry::{BlockHistory, Health, SharedStatus, Snapshot};

const JSON: &str = "application/json";
const SCRIPT: &str = "text/javascript; charset=utf-8";
/// The page may load its own files and nothing else.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
                      connect-src 'self'; base-uri 'none'; form-action 'none'";

macro_rules! page_file {
    ($name:literal, $kind:expr) => {
        (concat!("/page/", $name), $kind, include_str!(concat!("../../web/page/", $name)))
    };
}

/// Each file's route, media type and text.
const PAGE: [(&str, &str, &str); 13] = [
    ("/", "text/html; charset=utf-8", include_str!("../../web/page/index.html")),
    page_file!("style.css", "text/css; charset=utf-8"),
    page_file!("icon.svg", "image/svg+xml"),
    page_file!("main.js", SCRIPT),
    page_file!("band.js", SCRIPT),
    page_file!("batteries.js", SCRIPT),
    page_file!("devices.js", SCRIPT),
    page_file!("heat.js", SCRIPT),
    page_file!("meters.js", SCRIPT),
    page_file!("overview.js", SCRIPT),
    page_file!("plot.js", SCRIPT),
    page_file!("slots.js", SCRIPT),
    page_file!("text.js", SCRIPT),
];

#[derive(Clone)]
pub(super) struct Sources {
    pub status: SharedStatus,
    pub handle: PipelineHandle,
    pub history: BlockHistory,
}

impl Sources {
    fn snapshot(&self) -> Snapshot {
        Snapshot::new(&self.status.snapshot(), &self.handle)
    }
}

pub(super) fn router(sources: Sources, is_loopback: bool) -> Router {
    let mut router = Router::new()
        .route("/status", get(status))
        .route("/healthz", get(health))
        .route("/metrics", get(metrics))
        .route("/page/feed", get(feed))
        .route("/page/charges", get(charges));
    for (route, kind, text) in PAGE {
        router = router.route(route, get(async move || answer(kind, text)));
    }
    router
        .fallback(async || (StatusCode::NOT_FOUND, "not found; try /, /status, /metrics or /healthz\n"))
        .layer(from_fn_with_state(is_loopback, guard))
        .with_state(sources)
}

fn answer(kind: &'static str, body: impl IntoResponse) -> Response {
    ([(header::CONTENT_TYPE, kind)], body).into_response()
}

async fn status(State(sources): State<Sources>) -> Response {
    answer(JSON, format!("{}\n", json!(sources.snapshot())))
}

async fn health(State(sources): State<Sources>) -> (StatusCode, String) {
    let snapshot = sources.snapshot();
    let code =
        if snapshot.health == Health::Running { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    (code, snapshot.health_line() + "\n")
}

async fn metrics(State(sources): State<Sources>) -> Response {
    match metrics::text(sources.snapshot()) {
        Ok(text) => answer("text/plain; version=0.0.4; charset=utf-8", text),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}

/// The snapshot and the blocks that a page has not seen, in a form that only this release's page knows.
async fn feed(State(sources): State<Sources>, RawQuery(query): RawQuery) -> Response {
    let first = query.and_then(|query| query.strip_prefix("from=")?.parse().ok()).unwrap_or(0);
    let rows = sources.history.json_from(first);
    answer(JSON, format!(r#"{{"status":{},"rows":{rows}}}"#, json!(sources.snapshot())))
}

async fn charges(State(sources): State<Sources>) -> Response {
    answer(JSON, sources.history.charges_json())
}

/// Guards against DNS rebinding: a web site can point its own name at 127.0.0.1, but that name stays in `Host`.
async fn guard(State(is_loopback): State<bool>, request: Request, next: Next) -> Response {
    let mut response = if is_loopback && !request.headers().get_all(header::HOST).iter().all(is_local) {
        let refusal = "this server listens on loopback, and answers only to localhost, 127.0.0.1 or [::1]\n";
        (StatusCode::FORBIDDEN, refusal).into_response()
    } else {
        next.run(request).await
    };
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

/// The port is not checked, as an SSH tunnel may use another.
fn is_local(host: &HeaderValue) -> bool {
    Authority::try_from(host.as_bytes()).is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.trim_end_matches('.').eq_ignore_ascii_case("localhost")
            || name.parse::<IpAddr>().is_ok_and(|address| address.to_canonical().is_loopback())
    })
}

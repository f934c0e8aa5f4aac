//! `/metrics`, `/healthz` and `/readyz`.

use std::{convert::Infallible, sync::Arc, time::Duration};

use bytes::Bytes;
use http_body_util::Full;
use hyper::{
    Request, Response, StatusCode,
    body::Incoming,
    header::{CONTENT_TYPE, HeaderValue},
    server::conn::http1,
    service::service_fn,
};
use hyper_util::rt::{TokioIo, TokioTimer};
use jiff::Timestamp;
use tokio::net::TcpListener;

use super::Shared;

/// A poll loop that has not turned for this long, beyond the time allowed for connecting, is stuck.
const STUCK_AFTER: Duration = Duration::from_secs(30);

pub(super) async fn serve(listener: TcpListener, shared: Arc<Shared>) {
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let shared = shared.clone();
        let service = service_fn(move |request| respond(request, shared.clone()));
        // The timer makes hyper drop a connection that sends no request.
        tokio::spawn(http1::Builder::new().timer(TokioTimer::new()).serve_connection(TokioIo::new(stream), service));
    }
}

async fn respond(request: Request<Incoming>, shared: Arc<Shared>) -> Result<Response<Full<Bytes>>, Infallible> {
    let status = shared.status();
    let is_stuck = status.turned.elapsed() > STUCK_AFTER.saturating_add(shared.settings.timeouts.connect);
    let unavailable = |why: &str| (StatusCode::SERVICE_UNAVAILABLE, format!("{why}\n"));
    let (code, body) = match request.uri().path() {
        "/metrics" => match tokio::task::spawn_blocking(move || shared.metrics.render(&status, Timestamp::now())).await
        {
            Ok(text) => (StatusCode::OK, text),
            Err(_) => unavailable("stopping"),
        },
        "/healthz" | "/readyz" if is_stuck => unavailable("the poll loop has stopped turning"),
        "/readyz" if shared.stop.is_set() => unavailable("stopping"),
        "/readyz" if !status.is_ready => unavailable("not connected, or not restored"),
        "/healthz" | "/readyz" => (StatusCode::OK, "ok\n".to_owned()),
        _ => (StatusCode::NOT_FOUND, "try /metrics, /healthz or /readyz\n".to_owned()),
    };
    let mut response = Response::new(Full::from(body));
    *response.status_mut() = code;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8"));
    Ok(response)
}

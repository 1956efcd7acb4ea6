//! Serves one connection, and ends it when its client has gone quiet.
//!
//! Time counts against a client only while it is the client's turn: a job's events may pause for
//! an hour, but an idle connection, half a request, or a response that is not read may not.

use std::convert::Infallible;
use std::pin::{Pin, pin};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Once};
use std::task::{Context, Poll};
use std::time::Duration;

use axum::body::Body;
use axum::http::{HeaderValue, Method, Request, Response, Version, header};
use bytes::Bytes;
use http_body::{Frame, SizeHint};
use hyper::body::{Body as _, Incoming};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto::Builder;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use tokio::sync::watch;
use tokio::time::{Instant, MissedTickBehavior, interval_at};

use super::activity::{ConnectionActivity, PendingGuard, WaitingFor};
use super::socket::{ClientSocket, WatchedSocket};

/// How much may wait to be sent on a stream before its next piece is made. In HTTP/1.1 this is also
/// the limit of a request's head.
const SEND_BUFFER_BYTES: usize = 32 << 10;
/// How many times in one idle timeout a connection is checked for a sign of life.
const CHECKS_PER_TIMEOUT: u32 = 4;

/// What answers the requests of all connections.
pub(crate) trait RequestHandler: Send + Sync + 'static {
    fn respond(&self, request: Request<Body>) -> impl Future<Output = Response<Body>> + Send;
}

/// What all connections of a server share.
pub(crate) struct ConnectionContext<H> {
    pub handler: H,
    pub idle_timeout: Duration,
    /// Turns true when the server begins to stop.
    pub stopping: watch::Receiver<bool>,
    pub open_connections: Gauge,
    /// Counts the bytes of the responses' bodies.
    pub sent_bytes: Counter,
}

pub(super) async fn serve<H: RequestHandler>(
    socket: impl ClientSocket,
    context: Arc<ConnectionContext<H>>,
) {
    let activity = Arc::<ConnectionActivity>::default();
    let socket = TokioIo::new(WatchedSocket::new(socket, activity.clone()));
    let service = hyper::service::service_fn({
        let context = context.clone();
        let activity = activity.clone();
        move |request| {
            let context = context.clone();
            let activity = activity.clone();
            async move { Ok::<_, Infallible>(respond(&context, activity, request).await) }
        }
    });
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http1().max_buf_size(SEND_BUFFER_BYTES).header_read_timeout(None);
    builder.http2().max_send_buf_size(SEND_BUFFER_BYTES).max_concurrent_streams(256);
    let mut connection = pin!(builder.serve_connection(socket, service));

    let period = context.idle_timeout / CHECKS_PER_TIMEOUT;
    let mut checks = interval_at(Instant::now() + period, period);
    checks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut stopping = context.stopping.clone();
    let mut stop = pin!(async move { _ = stopping.wait_for(|stopping| *stopping).await });
    let mut has_stopped = false;
    // A quiet connection is asked to close after one timeout, and is dropped one check later.
    let mut quiet_checks = 0;
    while quiet_checks <= CHECKS_PER_TIMEOUT {
        tokio::select! {
            biased;
            _ = &mut connection => return,
            () = &mut stop, if !has_stopped => {
                has_stopped = true;
                connection.as_mut().graceful_shutdown();
            }
            _ = checks.tick() => {
                quiet_checks = if activity.take_sign_of_life() { 0 } else { quiet_checks + 1 };
                if quiet_checks == CHECKS_PER_TIMEOUT {
                    connection.as_mut().graceful_shutdown();
                }
            }
        }
    }
}

/// Has the handler answer one request, with both bodies watched.
async fn respond(
    context: &ConnectionContext<impl RequestHandler>,
    activity: Arc<ConnectionActivity>,
    request: Request<Incoming>,
) -> Response<WatchedBody> {
    let _handling = PendingGuard::new(&activity, WaitingFor::Server);
    let watched = |body, direction| WatchedBody {
        body,
        direction,
        activity: activity.clone(),
        waiting: None,
    };
    activity.saw_http2.store(request.version() == Version::HTTP_2, Relaxed);
    let cannot_take_chunks =
        request.version() == Version::HTTP_10 && request.method() != Method::HEAD;
    let has_body = !request.body().is_end_stream();
    let request = request.map(|body| match has_body {
        true => Body::new(watched(Body::new(body), BodyDirection::Request)),
        false => Body::empty(),
    });
    let mut response = context.handler.respond(request).await;
    if cannot_take_chunks && response.body().size_hint().exact().is_none() {
        guard_unframed_body(&activity, &mut response);
    }
    activity.sendfile.take_from(&mut response);
    activity.refused_body.store(has_body && !response.status().is_success(), Relaxed);
    let sent_bytes = context.sent_bytes.clone();
    response.map(|body| watched(body, BodyDirection::Response { sent_bytes }))
}

/// In HTTP/1.0, a body without a length ends when the connection closes, whole or not. So the
/// socket resets the connection unless the body is whole. A relay may turn that reset into a plain
/// close, so no cache may keep the response either.
fn guard_unframed_body(activity: &ConnectionActivity, response: &mut Response<Body>) {
    static WARNING: Once = Once::new();
    WARNING.call_once(|| {
        tracing::warn!(
            "a client speaks HTTP/1.0, so its streams cannot be cached; for nginx, set \
             `proxy_http_version 1.1`"
        );
    });
    activity.has_unframed_body.store(true, Relaxed);
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
}

enum BodyDirection {
    Request,
    Response { sent_bytes: Counter },
}

/// A body that records its progress, and which side it is waiting for.
struct WatchedBody {
    body: Body,
    direction: BodyDirection,
    activity: Arc<ConnectionActivity>,
    /// Held while the body's next frame is not ready.
    waiting: Option<PendingGuard>,
}

impl http_body::Body for WatchedBody {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let polled = Pin::new(&mut self.body).poll_frame(context);
        let producer = match self.direction {
            BodyDirection::Request => WaitingFor::Client,
            BodyDirection::Response { .. } => WaitingFor::Server,
        };
        self.waiting = polled.is_pending().then(|| PendingGuard::new(&self.activity, producer));
        if matches!(polled, Poll::Ready(None)) && producer == WaitingFor::Server {
            self.activity.has_unframed_body.store(false, Relaxed);
        }
        if let Poll::Ready(Some(Ok(frame))) = &polled {
            let bytes = frame.data_ref().map_or(0, Bytes::len);
            self.activity.record_transfer(bytes);
            if let BodyDirection::Response { sent_bytes } = &self.direction {
                sent_bytes.inc_by(bytes as u64);
            }
        }
        polled
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

//! `grpc-timeout`, as "gRPC over HTTP2" defines it: a call ends when its time is up.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::http::HeaderValue;
use axum::middleware::Next;
use axum::response::Response;
use bytes::{Buf, Bytes};
use http_body::{Body as _, Frame};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until, timeout_at};
use tonic::Status;

use super::trailers;

type FrameResult = Result<Frame<Bytes>, axum::Error>;

pub(super) async fn enforce(request: Request, next: Next) -> Response {
    let Some(timeout) = request.headers().get("grpc-timeout").map(parse_timeout) else {
        return next.run(request).await;
    };
    let Some(deadline) = timeout.and_then(|timeout| Instant::now().checked_add(timeout)) else {
        let cause = "grpc-timeout is up to 8 digits and one of H, M, S, m, u and n, such as 30S";
        return Status::invalid_argument(cause).into_http();
    };
    match timeout_at(deadline, next.run(request)).await {
        Ok(response) if response.body().is_end_stream() => response,
        Ok(response) => response.map(|body| Body::new(DeadlineBody::new(body, deadline))),
        Err(_) => exceeded().into_http(),
    }
}

fn parse_timeout(header: &HeaderValue) -> Option<Duration> {
    let (unit, digits) = header.as_bytes().split_last().filter(|(_, digits)| digits.len() <= 8)?;
    let unit = match unit {
        b'H' => Duration::from_secs(3600),
        b'M' => Duration::from_secs(60),
        b'S' => Duration::from_secs(1),
        b'm' => Duration::from_millis(1),
        b'u' => Duration::from_micros(1),
        b'n' => Duration::from_nanos(1),
        _ => return None,
    };
    Some(unit * str::from_utf8(digits).ok()?.parse().ok()?)
}

fn exceeded() -> Status {
    Status::deadline_exceeded("the call's deadline has passed")
}

/// A body whose source is dropped at the deadline. A task of its own holds the source, because
/// nothing polls the body of a client that has stopped reading.
struct DeadlineBody {
    /// Whole messages, so that the status never follows a part of one.
    messages: mpsc::Receiver<Vec<FrameResult>>,
    /// The frames of the current message that have not been sent yet.
    frames: std::vec::IntoIter<FrameResult>,
    deadline: Instant,
    ended: bool,
}

impl DeadlineBody {
    fn new(mut source: Body, deadline: Instant) -> Self {
        let (sender, messages) = mpsc::channel(1);
        tokio::spawn(async move {
            let forward = async {
                while let Ok(slot) = sender.reserve().await {
                    let Some(frames) = next_message(&mut source).await else { break };
                    slot.send(frames);
                }
            };
            tokio::select! {
                biased;
                () = sleep_until(deadline) => {}
                () = sender.closed() => {}
                () = forward => {}
            }
        });
        Self { messages, frames: Vec::new().into_iter(), deadline, ended: false }
    }
}

/// Reads frames until one ends where a message ends, or is not data.
async fn next_message(source: &mut Body) -> Option<Vec<FrameResult>> {
    let mut frames = Vec::new();
    let mut remaining = 0;
    loop {
        let frame = poll_fn(|context| Pin::new(&mut *source).poll_frame(context)).await?;
        remaining = frame
            .as_ref()
            .ok()
            .and_then(Frame::data_ref)
            .map_or(0, |d| remaining_after(d, remaining));
        frames.push(frame);
        if remaining == 0 {
            return Some(frames);
        }
    }
}

/// How many bytes of the last message are still to come after `data`, given that `remaining` were
/// to come before it. A message starts with a flag and its length, which no source spreads over two
/// frames.
fn remaining_after(mut data: &[u8], mut remaining: usize) -> usize {
    while remaining < data.len() {
        data = &data[remaining..];
        remaining = 5 + data.get(1..5).map_or(0, |mut length| length.get_u32() as usize);
    }
    remaining - data.len()
}

impl http_body::Body for DeadlineBody {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<FrameResult>> {
        while !self.ended {
            if let Some(frame) = self.frames.next() {
                self.ended = !frame.as_ref().is_ok_and(Frame::is_data);
                return Poll::Ready(Some(frame));
            }
            let frames = ready!(self.messages.poll_recv(context)).unwrap_or_else(|| {
                let is_due = Instant::now() >= self.deadline;
                let status =
                    if is_due { exceeded() } else { Status::internal("the call broke off") };
                vec![Ok(trailers(&status))]
            });
            self.frames = frames.into_iter();
        }
        Poll::Ready(None)
    }
}

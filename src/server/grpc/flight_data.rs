//! The body of Flight's `DoGet`. tonic would copy every message into a buffer, so the messages are
//! framed here, around the same slices of the stored file that HTTP sends.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use axum::body::Body;
use axum::extract::State;
use axum::response::Response;
use bytes::{Buf, BufMut, Bytes};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, future, stream};
use http_body::Frame;
use prost::encoding::{WireType, encode_key, encode_varint, encoded_len_varint, key_len};
use tonic::Status;

use super::messages::MAX_MESSAGE_BYTES;
use super::trailers;
use crate::model::{Error, Result};
use crate::query::{ArrowStream, Selection};
use crate::server::app::App;
use crate::server::problem::ApiResult;

/// The number of `data_header` in `FlightData`.
const HEADER_FIELD: u32 = 2;
/// The number of `data_body` in `FlightData`.
const BODY_FIELD: u32 = 1000;
/// More than the keys, lengths and padding of these fields take.
const MAX_FRAMING_BYTES: usize = 32;
/// The continuation mark and the length before an IPC message's header, which Flight leaves out.
const IPC_PREFIX_BYTES: usize = 8;

/// If the response has a selection among its extensions, replaces its body by the selection's rows.
pub(super) async fn fill_body(State(app): State<Arc<App>>, mut response: Response) -> Response {
    let Some(selection) = response.extensions_mut().remove::<Arc<Selection>>() else {
        return response;
    };
    let pieces = match ArrowStream::new(selection, false) {
        Ok(source) => app
            .paced_stream(source.with_message_limit(MAX_MESSAGE_BYTES - MAX_FRAMING_BYTES))
            .boxed(),
        Err(error) => stream::once(future::err(error.into())).boxed(),
    };
    let mut remaining = 0;
    let framed = pieces
        .and_then(move |piece| future::ready(reframe(piece, &mut remaining).map_err(Into::into)))
        .map_ok(|pieces| stream::iter(pieces.into_iter().filter(|p| !p.is_empty()).map(Ok)));
    response.map(|_| Body::new(BodyWithTrailers(Some(framed.try_flatten().boxed()))))
}

/// Turns a piece of an IPC stream into pieces of gRPC messages. `remaining` is how many bytes of
/// the last message's body are still to come.
fn reframe(mut piece: Bytes, remaining: &mut usize) -> Result<[Bytes; 2]> {
    let mut start = Vec::new();
    if *remaining == 0 && !piece.is_empty() {
        let length = piece.split_to(IPC_PREFIX_BYTES).slice(4..).get_u32_le();
        // The stream's end has no header, and no message.
        if length > 0 {
            let header = piece.split_to(length as usize);
            let message = arrow_ipc::root_as_message(&header);
            *remaining = message.map_err(|e| Error::Failed(e.to_string()))?.bodyLength() as usize;
            start = message_start(&header, *remaining);
        }
    }
    *remaining -= piece.len();
    Ok([start.into(), piece])
}

/// A message up to its body. The header is padded so that the body starts at a multiple of 8 in
/// the message, where clients can use its buffers as they lie.
fn message_start(header: &[u8], body: usize) -> Vec<u8> {
    let key_and_length = |field, length: usize| key_len(field) + encoded_len_varint(length as u64);
    let before_body =
        |header| key_and_length(HEADER_FIELD, header) + header + key_and_length(BODY_FIELD, body);
    let mut padded = header.len();
    while before_body(padded) % 8 != 0 {
        padded += 1;
    }
    let mut start = vec![0];
    start.put_u32((before_body(padded) + body) as u32);
    encode_key(HEADER_FIELD, WireType::LengthDelimited, &mut start);
    encode_varint(padded as u64, &mut start);
    start.put_slice(header);
    start.put_bytes(0, padded - header.len());
    encode_key(BODY_FIELD, WireType::LengthDelimited, &mut start);
    encode_varint(body as u64, &mut start);
    start
}

/// A body that ends with gRPC's trailers.
struct BodyWithTrailers(Option<BoxStream<'static, ApiResult<Bytes>>>);

impl http_body::Body for BodyWithTrailers {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        let Some(pieces) = &mut self.0 else { return Poll::Ready(None) };
        let status = match ready!(pieces.poll_next_unpin(context)) {
            Some(Ok(piece)) => return Poll::Ready(Some(Ok(Frame::data(piece)))),
            Some(Err(problem)) => problem.into(),
            None => Status::ok(""),
        };
        self.0 = None;
        Poll::Ready(Some(Ok(trailers(&status))))
    }
}

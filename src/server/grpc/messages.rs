//! Rows as a stream of gRPC messages.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow_array::RecordBatch;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, future};
use prost::Message;
use tonic::metadata::MetadataMap;
use tonic::{Response, Status};

use super::columns;
use super::proto::Points;
use crate::model::Result;
use crate::query::{PacedIterator, Packing, Query, RowReader, Selection, encode_within_limit};
use crate::server::app::{App, summary_headers};
use crate::server::problem::ApiResult;

/// The largest message that a gRPC client accepts by default.
pub(super) const MAX_MESSAGE_BYTES: usize = 4 << 20;

pub(super) type GrpcResult<T> = Result<Response<T>, Status>;
pub(super) type MessageStream<T> = BoxStream<'static, Result<T, Status>>;

/// Checks the query, prepares its stream, and gives the call its initial metadata.
pub(super) async fn begin(app: &Arc<App>, query: Query) -> ApiResult<Response<Arc<Selection>>> {
    let selection = app.select(query).await?;
    let shared = app.clone();
    let prepared = selection.clone();
    app.request_pool.run(move || shared.prepare(&prepared)).await?;
    let metadata = MetadataMap::from_headers(summary_headers(&selection));
    Ok(Response::from_parts(metadata, selection, Default::default()))
}

pub(super) async fn points(
    app: &Arc<App>,
    query: Query,
) -> ApiResult<Response<MessageStream<Points>>> {
    Ok(begin(app, query).await?.map(|selection| {
        let source = PointsMessages {
            packing: selection.query.pack,
            empty_batch: Some(RecordBatch::new_empty(selection.schema.clone())),
            rows: RowReader::for_network(selection),
            ready: VecDeque::new(),
        };
        app.paced_stream(source).try_filter_map(future::ok).map_err(Status::from).boxed()
    }))
}

/// A selection's rows as `Points` messages.
struct PointsMessages {
    rows: RowReader,
    packing: Option<Packing>,
    /// The messages that wait to be sent.
    ready: VecDeque<Points>,
    /// Sent if nothing else is, so that the client learns the columns.
    empty_batch: Option<RecordBatch>,
}

impl PointsMessages {
    fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        let encode = |rows: &RecordBatch| columns::points_message(rows, self.packing);
        self.ready.extend(encode_within_limit(
            batch,
            MAX_MESSAGE_BYTES,
            &encode,
            Points::encoded_len,
        )?);
        self.empty_batch = None;
        Ok(())
    }
}

impl Iterator for PointsMessages {
    /// `None` where a part of the step held no wanted row.
    type Item = Result<Option<Points>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.ready.is_empty() {
            let added = match self.rows.next() {
                Some(Ok(batch)) if batch.num_rows() == 0 => Ok(()),
                Some(batch) => batch.and_then(|batch| self.add(&batch)),
                None => {
                    let batch = self.empty_batch.take()?;
                    self.add(&batch)
                }
            };
            return Some(added.map(|()| self.ready.pop_front()));
        }
        Some(Ok(self.ready.pop_front()))
    }
}

impl PacedIterator for PointsMessages {
    fn is_quick(&self) -> bool {
        !self.ready.is_empty() || self.rows.is_quick()
    }
}

//! Rows in the formats of `export`. The writers of those formats block until their output is taken,
//! so each response has a thread of its own.

use std::io::{self, Write};
use std::sync::Arc;

use arrow_array::RecordBatch;
use axum::http::{HeaderName, HeaderValue, StatusCode, header};
use bytes::Bytes;
use futures::{Stream, StreamExt, stream};
use tokio::sync::{Semaphore, mpsc};

use crate::formats::write::{self, OutputFormat};
use crate::model::{Error, Result};
use crate::query::{Query, QuerySteps, RowReader, Selection};
use crate::server::app::App;
use crate::server::metrics::GaugeGuard;
use crate::server::problem::{ApiResult, Problem};

/// How many such responses may be under way. In Parquet, each holds a row group of up to 32 MiB.
const MAX_FILE_RESPONSES: usize = 32;
const PIECE_BYTES: usize = 64 << 10;

static FILE_PERMITS: Semaphore = Semaphore::const_new(MAX_FILE_RESPONSES);

/// A piece, an error, or `None` for the end. If the channel closes before an error or the end, the
/// writer has panicked.
type WriterMessage = Result<Option<Bytes>>;

pub(super) fn content_disposition(
    query: &Query,
    format: OutputFormat,
) -> Option<(HeaderName, HeaderValue)> {
    let part = match query.steps {
        QuerySteps::One(index) => index.to_string(),
        QuerySteps::Series { .. } => "trajectories".into(),
    };
    let value = format!("attachment; filename=\"{}-{part}.{}\"", query.dataset, format.extension());
    Some((header::CONTENT_DISPOSITION, value.try_into().ok()?))
}

/// Starts the writer, and waits for its first piece, so that an early failure still gets a status.
pub(super) async fn stream(
    app: &Arc<App>,
    selection: Arc<Selection>,
    format: OutputFormat,
) -> ApiResult<impl Stream<Item = ApiResult<Bytes>> + use<>> {
    let permit = FILE_PERMITS.try_acquire().map_err(|_| {
        let detail =
            format!("{MAX_FILE_RESPONSES} files are being sent; wait, or use the format arrow");
        Problem::new(StatusCode::TOO_MANY_REQUESTS, detail)
    })?;
    let (sender, mut receiver) = mpsc::channel(1);
    let app = app.clone();
    let work = move || {
        let _permit = permit;
        let _counted = GaugeGuard::new(&app.metrics.streams);
        let outcome = app.prepare(&selection).and_then(|()| write(&selection, format, &sender));
        let failed = outcome.is_err();
        if sender.blocking_send(outcome.map(|()| None)).is_ok() && failed {
            app.metrics.failed_streams.inc();
        }
    };
    std::thread::Builder::new().spawn(work).map_err(|error| Error::Failed(error.to_string()))?;
    let first = into_piece(receiver.recv().await)?;
    let rest = stream::try_unfold(receiver, |mut receiver| async {
        Ok(into_piece(receiver.recv().await)?.map(|piece| (piece, receiver)))
    });
    let is_empty = first.is_none();
    Ok(stream::iter(first.map(Ok)).chain(rest.take(if is_empty { 0 } else { usize::MAX })))
}

fn into_piece(message: Option<WriterMessage>) -> ApiResult<Option<Bytes>> {
    Ok(message.unwrap_or_else(|| Err(Error::Failed("the file's writer stopped".into())))?)
}

fn write(
    selection: &Arc<Selection>,
    format: OutputFormat,
    sender: &mpsc::Sender<WriterMessage>,
) -> Result<()> {
    // Some formats read all rows before they write any, and would not notice that the client left.
    let batches = |columns: &[usize]| -> Result<Box<dyn Iterator<Item = Result<RecordBatch>>>> {
        let sender = sender.clone();
        let unless_left =
            move |batch| if sender.is_closed() { Err(Error::Cancelled) } else { batch };
        Ok(Box::new(RowReader::for_file(selection.clone(), columns)?.map(unless_left)))
    };
    let rows = match (selection.known_rows(), format) {
        (Some(rows), _) => rows,
        // These formats do not need the count, so their first rows need not wait for it.
        (None, OutputFormat::Arrow | OutputFormat::Parquet | OutputFormat::Csv) => 0,
        (None, _) => batches(&[0])?.map(|batch| Ok(batch?.num_rows() as u64)).sum::<Result<_>>()?,
    };
    write::write(format, selection.schema.clone(), rows, &batches, &mut ChannelWriter(sender))
}

/// Sends what is written to the response's body, and blocks while the client is not reading.
struct ChannelWriter<'a>(&'a mpsc::Sender<WriterMessage>);

impl Write for ChannelWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let piece = &bytes[..bytes.len().min(PIECE_BYTES)];
        let sent = self.0.blocking_send(Ok(Some(Bytes::copy_from_slice(piece))));
        sent.map(|()| piece.len()).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

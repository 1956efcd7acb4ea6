//! A connection's socket, which records when the client takes bytes.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Sleep, sleep};
use tokio_rustls::server::TlsStream;

use super::activity::ConnectionActivity;

/// How long the rest of a refused upload is read and thrown away, so that the client gets to read
/// the refusal.
const LINGER_TIME: Duration = Duration::from_secs(5);

/// A socket to a client, with or without TLS.
pub(super) trait ClientSocket: AsyncRead + AsyncWrite + Unpin + Send + 'static {
    /// The TCP stream, if bytes go onto it unencrypted.
    fn as_plain_tcp(&self) -> Option<&TcpStream>;

    fn tcp(&self) -> &TcpStream;
}

impl ClientSocket for TcpStream {
    fn as_plain_tcp(&self) -> Option<&TcpStream> {
        Some(self)
    }

    fn tcp(&self) -> &TcpStream {
        self
    }
}

impl ClientSocket for TlsStream<TcpStream> {
    fn as_plain_tcp(&self) -> Option<&TcpStream> {
        None
    }

    fn tcp(&self) -> &TcpStream {
        self.get_ref().0
    }
}

/// Sets the options of a new socket. A failure is ignored, since the socket still works.
pub(super) fn tune(socket: &TcpStream) {
    let _ = socket.set_nodelay(true);
    // Without a limit, the kernel queues megabytes for a slow reader, whose progress then shows too
    // seldom for the idle timer.
    limit_unsent(socket, 128 << 10);
}

#[cfg_attr(not(target_os = "linux"), allow(unused_variables))]
fn limit_unsent(socket: &TcpStream, bytes: u32) {
    let socket = SockRef::from(socket);
    #[cfg(target_os = "linux")]
    let _ = socket.set_tcp_notsent_lowat(bytes);
}

/// A socket that records its progress, and sends cached bodies by `sendfile`.
pub(super) struct WatchedSocket<S> {
    socket: S,
    activity: Arc<ConnectionActivity>,
    /// When the draining of a refused upload ends.
    linger: Option<Pin<Box<Sleep>>>,
    /// Whether closing the socket resets the connection, even if the process is killed.
    resets_on_close: bool,
}

impl<S> WatchedSocket<S> {
    pub fn new(socket: S, activity: Arc<ConnectionActivity>) -> Self {
        Self { socket, activity, linger: None, resets_on_close: false }
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for WatchedSocket<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_read(context, buffer)
    }
}

impl<S: ClientSocket> AsyncWrite for WatchedSocket<S> {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if !self.resets_on_close && self.activity.has_unframed_body.load(Relaxed) {
            SockRef::from(self.socket.tcp()).set_linger(Some(Duration::ZERO))?;
            self.resets_on_close = true;
        }
        let mut written = None;
        if let Some(plain) = self.socket.as_plain_tcp() {
            // HTTP/2 without TLS means a gRPC client. Its flow-control windows show its progress,
            // and a long queue in the kernel lets the server run ahead.
            if self.activity.saw_http2.swap(false, Relaxed) {
                limit_unsent(plain, i32::MAX as u32);
            }
            written = ready!(self.activity.sendfile.poll_write(plain, context, slices));
        }
        let written = match written {
            Some(written) => written,
            None => ready!(Pin::new(&mut self.socket).poll_write_vectored(context, slices))?,
        };
        self.activity.record_transfer(written);
        Poll::Ready(Ok(written))
    }

    fn is_write_vectored(&self) -> bool {
        self.socket.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    /// Closing a socket with unread bytes resets it, and the client would lose the answer.
    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Self { socket, activity, linger, resets_on_close } = self.get_mut();
        if *resets_on_close {
            if activity.has_unframed_body.load(Relaxed) {
                return Poll::Ready(Err(io::ErrorKind::ConnectionAborted.into()));
            }
            ready!(Pin::new(&mut *socket).poll_flush(context))?;
            SockRef::from(socket.tcp()).set_linger(None)?;
            *resets_on_close = false;
        }
        if linger.is_none() {
            ready!(Pin::new(&mut *socket).poll_shutdown(context))?;
        }
        let mut discarded = [0; 16 << 10];
        while activity.refused_body.load(Relaxed) {
            let deadline = linger.get_or_insert_with(|| Box::pin(sleep(LINGER_TIME)));
            if deadline.as_mut().poll(context).is_ready() {
                break;
            }
            let mut discarded = ReadBuf::new(&mut discarded);
            ready!(Pin::new(&mut *socket).poll_read(context, &mut discarded))?;
            if discarded.filled().is_empty() {
                break;
            }
        }
        Poll::Ready(Ok(()))
    }
}

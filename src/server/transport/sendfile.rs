//! Sends a cached response's body with `sendfile`, so that the kernel does not copy it for every
//! client.
//!
//! hyper has no body that is a file: it hands the socket slices of memory. So the socket has to
//! recognise the cached body among those slices.
//!
//! 1. The cache keeps a [`SendfileBody`]. [`SendfileBody::to_response`] makes a response of its
//!    bytes, with a weak reference to the body among the response's extensions.
//! 2. The connection moves that reference into its [`SendfileSlot`].
//! 3. At each write, the slot looks for a slice that ends at the address where the body's bytes
//!    end. The bytes are alive and immutable, so such a slice is the unsent rest of the body.
//! 4. The slices before it, which are the response's head, are written as usual. The rest of the
//!    body is sent from a copy in a `memfd` file, which is made on first use.
//!
//! Whenever a step does not apply, the socket does a plain write of the same bytes. That is so
//! under TLS, on other systems than Linux, and for a small body.

use std::io::IoSlice;
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll};

use axum::body::Body;
use axum::http::Response;
use bytes::Bytes;
use tokio::net::TcpStream;

/// A body that is sent many times.
pub(crate) struct SendfileBody {
    bytes: Bytes,
    file: platform::LazyFile,
}

impl SendfileBody {
    pub fn new(bytes: Bytes) -> Arc<Self> {
        Arc::new(Self { bytes, file: platform::LazyFile::default() })
    }

    /// A response with this body, and no headers yet.
    pub fn to_response(self: &Arc<Self>) -> Response<Body> {
        let mut response = Response::new(self.bytes.clone().into());
        response.extensions_mut().insert(Arc::downgrade(self));
        response
    }
}

/// The body of a connection's latest response, if that is a [`SendfileBody`].
#[derive(Default)]
pub(super) struct SendfileSlot(Mutex<Weak<SendfileBody>>);

impl SendfileSlot {
    /// Fills the slot from a response that is about to be sent, or empties it.
    pub fn take_from(&self, response: &mut Response<Body>) {
        if let Ok(mut body) = self.0.lock() {
            *body = response.extensions_mut().remove().unwrap_or_default();
        }
    }

    /// Does a vectored write if the rest of the slot's body is among `slices`, and returns the
    /// number of bytes written. `None` means that the caller must do a plain write.
    pub fn poll_write(
        &self,
        stream: &TcpStream,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<Option<usize>> {
        let body = self.0.lock().ok().and_then(|body| body.upgrade());
        match body {
            Some(body) => body.file.poll_write(&body.bytes, stream, context, slices),
            None => Poll::Ready(None),
        }
    }
}

#[cfg(target_os = "linux")]
mod platform {
    use std::fs::File;
    use std::io::{ErrorKind, IoSlice, Write};
    use std::os::fd::FromRawFd;
    use std::sync::OnceLock;
    use std::task::{Context, Poll, ready};

    use tokio::io::Interest;
    use tokio::net::TcpStream;
    use tokio::sync::{Semaphore, SemaphorePermit};

    /// Copying fewer bytes costs less than a second system call.
    const MIN_SENDFILE_BYTES: usize = 16 << 10;
    /// Limits the number of files, so that descriptors are left for connections.
    static FILE_PERMITS: Semaphore = Semaphore::const_new(128);

    /// A body's copy in a file. It holds `None` if the file could not be made.
    #[derive(Default)]
    pub(super) struct LazyFile(OnceLock<Option<MemoryFile>>);

    struct MemoryFile {
        file: File,
        _permit: SemaphorePermit<'static>,
    }

    impl MemoryFile {
        fn create(bytes: &[u8]) -> Option<Self> {
            let permit = FILE_PERMITS.try_acquire().ok()?;
            // SAFETY: the name is a C string.
            let descriptor = unsafe { libc::memfd_create(c"answer".as_ptr(), libc::MFD_CLOEXEC) };
            if descriptor < 0 {
                return None;
            }
            // SAFETY: the descriptor is new, and nothing else owns it.
            let mut file = unsafe { File::from_raw_fd(descriptor) };
            file.write_all(bytes).ok()?;
            Some(Self { file, _permit: permit })
        }
    }

    impl LazyFile {
        pub fn poll_write(
            &self,
            body: &[u8],
            stream: &TcpStream,
            context: &mut Context<'_>,
            slices: &[IoSlice<'_>],
        ) -> Poll<Option<usize>> {
            let is_rest_of_body = |slice: &IoSlice| {
                (MIN_SENDFILE_BYTES..=body.len()).contains(&slice.len())
                    && slice.as_ptr_range().end == body.as_ptr_range().end
            };
            let Some(index) = slices.iter().position(is_rest_of_body) else {
                return Poll::Ready(None);
            };
            let Some(MemoryFile { file, .. }) = self.0.get_or_init(|| MemoryFile::create(body))
            else {
                return Poll::Ready(None);
            };
            let head = &slices[..index];
            let unsent = slices[index].len();
            let socket = socket2::SockRef::from(stream);
            let send = || match head.iter().all(|slice| slice.is_empty()) {
                true => socket.sendfile(file, body.len() - unsent, unsent.try_into().ok()),
                // `MSG_MORE` keeps the head in one packet with the start of the body.
                false => socket.send_vectored_with_flags(head, libc::MSG_MORE),
            };
            loop {
                let ready = ready!(stream.poll_write_ready(context));
                match ready.and_then(|()| stream.try_io(Interest::WRITABLE, send)) {
                    Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                    // A sandbox may forbid `sendfile`, so any error falls back to a plain write. If
                    // the socket is at fault, that write reports the error.
                    sent => return Poll::Ready(sent.ok()),
                }
            }
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod platform {
    use super::{Context, IoSlice, Poll, TcpStream};

    #[derive(Default)]
    pub(super) struct LazyFile {}

    impl LazyFile {
        pub fn poll_write(
            &self,
            _: &[u8],
            _: &TcpStream,
            _: &mut Context<'_>,
            _: &[IoSlice<'_>],
        ) -> Poll<Option<usize>> {
            Poll::Ready(None)
        }
    }
}

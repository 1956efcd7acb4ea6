//! Binds the port, and accepts connections on it.

use std::io;
use std::net::ToSocketAddrs;
use std::sync::Arc;
use std::time::Duration;

use socket2::{Domain, Socket, Type};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::connection::{self, ConnectionContext, RequestHandler};
use super::socket::tune;
use crate::model::{Error, Result};
use crate::server::metrics::GaugeGuard;

/// Binds the address of `--listen`. A name with several addresses gets its IPv4 address.
pub(crate) fn bind(listen: &str) -> Result<std::net::TcpListener> {
    let address = listen.to_socket_addrs().ok().and_then(|found| found.min()).ok_or_else(|| {
        Error::Invalid(format!(
            "--listen takes an address and a port, such as 127.0.0.1:7700 or 0.0.0.0:7700, not \
             {listen:?}"
        ))
    })?;
    let open = || {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        socket.set_reuse_address(cfg!(unix))?;
        socket.set_nonblocking(true)?;
        socket.bind(&address.into())?;
        socket.listen(4096)?;
        io::Result::Ok(socket.into())
    };
    open().map_err(|error| {
        Error::Failed(format!("cannot listen on {address}: {error}; choose another with --listen"))
    })
}

/// Serves each connection in a task of its own, which holds one of `permits` until it ends.
pub(crate) async fn accept_connections<H: RequestHandler>(
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    context: Arc<ConnectionContext<H>>,
    permits: &Arc<Semaphore>,
) {
    while let Ok(permit) = permits.clone().acquire_owned().await {
        let socket = match listener.accept().await {
            Ok((socket, _)) => socket,
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        tune(&socket);
        let context = context.clone();
        let tls = tls.clone();
        tokio::spawn(async move {
            let _permit = permit;
            let _counted = GaugeGuard::new(&context.open_connections);
            let Some(tls) = tls else { return connection::serve(socket, context).await };
            if let Ok(Ok(socket)) = timeout(context.idle_timeout, tls.accept(socket)).await {
                // The box keeps the large state of TLS out of the tasks of plain connections.
                Box::pin(connection::serve(socket, context)).await;
            }
        });
    }
}

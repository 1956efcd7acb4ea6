//! Starts the server, and stops it in good order on a signal.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::sleep;
use tokio_rustls::TlsAcceptor;

use super::app::App;
use super::dispatch::Dispatcher;
use super::options::ServerOptions;
use super::policy::AccessPolicy;
use super::transport::{self, ConnectionContext};
use crate::jobs::JobQueue;
use crate::model::{Error, Result};
use crate::store::Store;

/// A step that nobody has asked for in this time is unmapped.
const STEP_IDLE_TIME: Duration = Duration::from_secs(300);

/// A server that has its port, and does not answer yet.
pub(crate) struct Server {
    options: ServerOptions,
    listener: std::net::TcpListener,
    tls: Option<TlsAcceptor>,
    access: AccessPolicy,
    /// What to tell the user once the server answers.
    greeting: String,
}

impl Server {
    pub fn bind(options: ServerOptions) -> Result<Self> {
        let files = options.tls_cert.as_deref().zip(options.tls_key.as_deref());
        let tls = files.map(|(chain, key)| transport::tls_acceptor(chain, key)).transpose()?;
        let listener = transport::bind(&options.listen)?;
        let address = listener.local_addr().map_err(cannot_start)?;
        let (access, token) =
            AccessPolicy::new(&options, address.ip().to_canonical().is_loopback())?;
        let scheme = if tls.is_some() { "https" } else { "http" };
        let token = token.map(|token| format!("\ntoken: {token}")).unwrap_or_default();
        let greeting = format!("listening on {scheme}://{address}{token}");
        Ok(Self { options, listener, tls, access, greeting })
    }

    /// Serves until SIGTERM or Ctrl-C. `on_ready` gets the address, and the token if one was made.
    pub fn run(
        self,
        store: Store,
        jobs: JobQueue,
        on_ready: impl FnOnce(&str) -> Result<()>,
    ) -> Result<()> {
        if let Err(error) = rlimit::increase_nofile_limit(1 << 20) {
            tracing::warn!("cannot raise the limit on open files: {error}");
        }
        let runtime = tokio::runtime::Runtime::new().map_err(cannot_start)?;
        let outcome = runtime.block_on(self.serve(store, jobs.clone(), on_ready));
        jobs.stop();
        runtime.shutdown_background();
        outcome
    }

    async fn serve(
        self,
        store: Store,
        jobs: JobQueue,
        on_ready: impl FnOnce(&str) -> Result<()>,
    ) -> Result<()> {
        let Self { options, listener, tls, access, greeting } = self;
        let listener = TcpListener::from_std(listener).map_err(cannot_start)?;
        let app = Arc::new(App::new(store, jobs, access));
        let context = Arc::new(ConnectionContext {
            handler: Dispatcher::new(&app).await?,
            idle_timeout: options.idle_timeout,
            stopping: app.stopping.subscribe(),
            open_connections: app.metrics.connections.clone(),
            sent_bytes: app.metrics.sent_bytes.clone(),
        });
        let permits = Arc::new(Semaphore::new(options.max_connections as usize));
        let mut signals = StopSignals::new().map_err(cannot_start)?;
        // This first check also finds out whether the store's folder exists.
        let _ = app.readiness.check().await;
        on_ready(&greeting)?;
        tokio::select! {
            () = transport::accept_connections(listener, tls, context, &permits) => {}
            () = close_idle_steps(&app) => {}
            () = app.readiness.monitor() => {}
            () = signals.next() => {}
        }
        app.stopping.send_replace(true);
        let jobs = app.jobs.clone();
        tokio::task::spawn_blocking(move || jobs.stop());
        // All permits are free once the last connection has ended.
        tokio::select! {
            _ = permits.acquire_many(options.max_connections) => {}
            () = sleep(options.drain_timeout) => tracing::warn!("cutting off unfinished answers"),
            () = signals.next() => {}
        }
        Ok(())
    }
}

async fn close_idle_steps(app: &App) {
    loop {
        sleep(STEP_IDLE_TIME / 10).await;
        let close = |store: &Store| {
            store.close_idle(STEP_IDLE_TIME);
            Ok(())
        };
        let _ = app.read(close).await;
    }
}

fn cannot_start(error: io::Error) -> Error {
    Error::Failed(format!("cannot start the server: {error}"))
}

/// SIGTERM and Ctrl-C.
struct StopSignals(#[cfg(unix)] [tokio::signal::unix::Signal; 2]);

#[cfg(unix)]
impl StopSignals {
    fn new() -> io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};
        Ok(Self([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]))
    }

    async fn next(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
    }
}

#[cfg(not(unix))]
impl StopSignals {
    fn new() -> io::Result<Self> {
        Ok(Self())
    }

    async fn next(&mut self) {
        let _ = tokio::signal::ctrl_c().await;
    }
}

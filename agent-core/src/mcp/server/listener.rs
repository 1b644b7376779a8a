//! An HTTP server for a service that is not mounted in one.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};

use tokio::net::TcpListener;

use super::McpService;

impl McpService {
    /// Binds `port` of 127.0.0.1, or any free one for 0. For another address, mount the service in
    /// a server of your own.
    ///
    /// # Errors
    /// If the port cannot be bound.
    pub async fn listen(self, port: u16) -> io::Result<McpListener> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await.map_err(|error| {
            io::Error::new(error.kind(), format!("cannot listen on 127.0.0.1:{port}: {error}"))
        })?;
        Ok(McpListener { address: listener.local_addr()?, listener, service: self })
    }
}

/// An [`McpService`] with a port of the loopback interface.
#[derive(Debug)]
#[must_use = "nothing is answered until `serve` is awaited"]
pub struct McpListener {
    listener: TcpListener,
    address: SocketAddr,
    service: McpService,
}

impl McpListener {
    /// The URL to give to clients, such as `http://127.0.0.1:8000/mcp`.
    pub fn url(&self) -> String {
        format!("http://{}/mcp", self.address)
    }

    /// Answers requests until the service is [cancelled](McpService::cancel_on).
    ///
    /// # Errors
    /// If the listener fails.
    pub async fn serve(self) -> io::Result<()> {
        let stop = self.service.shutdown.child_token();
        // Connections are tasks of their own, and must end when this future is dropped.
        let _stop_if_dropped = stop.clone().drop_guard();
        let app = axum::Router::new().route_service("/mcp", self.service.cancel_on(stop.clone()));
        axum::serve(self.listener, app).with_graceful_shutdown(stop.cancelled_owned()).await
    }
}

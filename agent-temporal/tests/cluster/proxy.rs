//! A proxy on loopback that ends TLS and asks for a key, as a hosted Temporal does.

use std::sync::Arc;

use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper::{Request, Response, client, server};
use hyper_util::rt::{TokioExecutor, TokioIo};
use temporalio_client::tonic::body::Body;
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::PrivatePkcs8KeyDer;

pub const KEY: &str = "the-key-to-temporal";

/// It serves until the test's runtime ends.
pub struct Proxy {
    pub address: String,
    /// As PEM. It is its own authority.
    pub certificate: String,
}

impl Proxy {
    pub async fn start(upstream: String) -> Self {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        let key = PrivatePkcs8KeyDer::from(made.signing_key.serialize_der());
        #[allow(deprecated, reason = "ring lacks post-quantum key exchange, which no test needs")]
        let config = ServerConfig::builder_with_provider(Arc::new(ring::default_provider()));
        let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
        let mut config =
            config.with_single_cert(vec![made.cert.der().clone()], key.into()).unwrap();
        config.alpn_protocols = vec![b"h2".to_vec()];
        let acceptor = TlsAcceptor::from(Arc::new(config));
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap().to_string();
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(relay(acceptor.clone(), stream, upstream.clone()));
            }
        });
        Self { address, certificate: made.cert.pem() }
    }
}

async fn relay(acceptor: TlsAcceptor, stream: TcpStream, upstream: String) -> anyhow::Result<()> {
    let stream = TokioIo::new(acceptor.accept(stream).await?);
    let upstream = TokioIo::new(TcpStream::connect(upstream).await?);
    let (sender, connection) =
        client::conn::http2::handshake(TokioExecutor::new(), upstream).await?;
    tokio::spawn(connection);
    let forward = service_fn(move |request: Request<Incoming>| {
        let mut sender = sender.clone();
        async move {
            let given = request.headers().get("authorization");
            if given.is_some_and(|given| *given == format!("Bearer {KEY}")) {
                return anyhow::Ok(sender.send_request(request).await?.map(Body::new));
            }
            let refusal = Response::builder().header("content-type", "application/grpc");
            let refusal = refusal.header("grpc-status", "16").header("grpc-message", "Unknown");
            Ok(refusal.body(Body::empty())?)
        }
    });
    let server = server::conn::http2::Builder::new(TokioExecutor::new());
    Ok(server.serve_connection(stream, forward).await?)
}

//! Reading a Postgres URL. No error quotes it, since a misplaced password can stand in any part.

use std::net::IpAddr;
use std::sync::Arc;

use percent_encoding::percent_decode_str;
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject as _;
use rustls::{ClientConfig, RootCertStore};
use rustls_platform_verifier::BuilderVerifierExt as _;
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::error::{Error, Result};

const POOL_SIZE: usize = 8;

const MALFORMED: &str = "the Postgres URL is malformed, or has an unknown parameter. Its form is \
    `postgres://USER:PASSWORD@HOST:PORT/DATABASE?sslmode=require`, with any `@`, `?` or `%` inside \
    a part percent-encoded";

pub(super) struct Settings {
    pub(super) config: Config,
    pub(super) tls: MakeRustlsConnect,
    pub(super) pool_size: usize,
}

impl Settings {
    pub(super) fn parse(url: &str) -> Result<Self> {
        let (base, query) = url.split_once('?').unwrap_or((url, ""));
        if base.matches('@').count() > 1 || query.contains('@') {
            return Err(Error::setup(MALFORMED));
        }
        let (mut mode, mut authorities, mut pool_size) = (None, None, POOL_SIZE);
        let mut others = Vec::new();
        for parameter in query.split('&').filter(|it| !it.is_empty()) {
            match parameter.split_once('=') {
                Some(("sslmode", value)) => mode = Some(ssl_mode(value)?),
                Some(("sslrootcert", "system")) => authorities = None,
                Some(("sslrootcert", file)) => {
                    authorities = Some(percent_decode_str(file).decode_utf8_lossy());
                }
                Some(("pool_size", value)) => {
                    let size = value.parse::<u16>().ok().filter(|size| *size > 0);
                    let wrong = || Error::setup("`pool_size` must be a number from 1 to 65535");
                    pool_size = size.ok_or_else(wrong)?.into();
                }
                _ => others.push(parameter),
            }
        }
        let rest = format!("{base}?{}", others.join("&"));
        let mut config: Config = rest.parse().map_err(|_| Error::setup(MALFORMED))?;
        if config.get_hosts().is_empty() && config.get_hostaddrs().is_empty() {
            return Err(Error::setup("the Postgres URL names no host"));
        }
        let needs_no_tls = is_local(&config) && authorities.is_none();
        let mode = mode.unwrap_or(if needs_no_tls { SslMode::Disable } else { SslMode::Require });
        config.ssl_mode(mode);
        if config.get_application_name().is_none() {
            config.application_name("agent-store");
        }
        let tls = MakeRustlsConnect::new(tls(mode, authorities.as_deref())?);
        Ok(Self { config, tls, pool_size })
    }

    pub(super) fn without_password(&self, message: &str) -> String {
        match self.config.get_password().map(String::from_utf8_lossy) {
            Some(password) if !password.is_empty() => message.replace(&*password, "***"),
            _ => message.to_owned(),
        }
    }
}

fn ssl_mode(name: &str) -> Result<SslMode> {
    match name {
        "disable" => Ok(SslMode::Disable),
        "prefer" => Ok(SslMode::Prefer),
        "require" | "verify-ca" | "verify-full" => Ok(SslMode::Require),
        _ => Err(Error::setup(
            "`sslmode` must be `disable`, `prefer`, `require`, `verify-ca` or `verify-full`",
        )),
    }
}

fn is_local(config: &Config) -> bool {
    let is_local = |host: &Host| match host {
        Host::Tcp(name) => {
            name == "localhost" || name.parse().is_ok_and(|it: IpAddr| it.is_loopback())
        }
        #[cfg(unix)]
        Host::Unix(_) => true,
    };
    config.get_hosts().iter().all(is_local)
        && config.get_hostaddrs().iter().all(IpAddr::is_loopback)
}

/// Uses the process's default cryptography if it has one, and never installs one.
#[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds far faster")]
fn tls(mode: SslMode, authorities: Option<&str>) -> Result<ClientConfig> {
    let failed = |error: rustls::Error| Error::setup(format!("TLS cannot be set up: {error}"));
    let installed = CryptoProvider::get_default().cloned();
    let provider = installed.unwrap_or_else(|| Arc::new(ring::default_provider()));
    let builder = ClientConfig::builder_with_provider(provider);
    let builder = builder.with_safe_default_protocol_versions().map_err(failed)?;
    let builder = match authorities {
        // Reading the system's certificates takes time, and fails where there are none.
        _ if mode == SslMode::Disable => builder.with_root_certificates(RootCertStore::empty()),
        Some(file) => builder.with_root_certificates(read_authorities(file)?),
        None => builder.with_platform_verifier().map_err(failed)?,
    };
    let mut config = builder.with_no_client_auth();
    config.alpn_protocols = vec![b"postgresql".to_vec()];
    Ok(config)
}

fn read_authorities(file: &str) -> Result<RootCertStore> {
    let unreadable = |error| Error::setup(format!("`sslrootcert` cannot be read: {error}"));
    let certificates = CertificateDer::pem_file_iter(file).map_err(unreadable)?;
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(
        certificates.collect::<Result<Vec<_>, _>>().map_err(unreadable)?,
    );
    if roots.is_empty() {
        return Err(Error::setup("`sslrootcert` holds no certificate in PEM form"));
    }
    Ok(roots)
}

//! Parsing a database URL, and setting up TLS for it.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use percent_encoding::percent_decode_str;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use rustls_platform_verifier::BuilderVerifierExt;
use sigledger_core::text;
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode, TargetSessionAttrs};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::error::describe;

/// A PostgreSQL database, on one server or on whichever of several accepts writes. Displaying it
/// never shows the password.
#[derive(Clone)]
pub struct Database {
    /// The connection settings of each host.
    pub(super) servers: Vec<Config>,
    pub(super) tls: MakeRustlsConnect,
    pub(super) allows_async_standby: bool,
}

/// Why a database URL cannot be used. It never quotes a password.
#[derive(Clone, Debug, thiserror::Error)]
#[error("the database URL cannot be used: {0}")]
pub struct UrlError(String);

impl Database {
    /// Parses `postgres://USER@HOST:PORT,HOST:PORT/NAME?sslrootcert=FILE`. TLS is required beyond
    /// loopback. Whenever TLS is used, the server's certificate and name are checked.
    pub fn parse(url: &str) -> Result<Self, UrlError> {
        let refuse = |why: &str| UrlError(why.into());
        let (base, query) = url.trim().split_once('?').unwrap_or((url.trim(), ""));
        if !base.starts_with("postgres://") && !base.starts_with("postgresql://") {
            return Err(refuse("it must start with postgres://"));
        }
        let (mut wants_tls, mut ca_file, mut others) = (None, None, Vec::new());
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            match pair.split_once('=') {
                Some(("sslmode", "disable")) => wants_tls = Some(false),
                Some(("sslmode", "require" | "verify-ca" | "verify-full")) => {
                    wants_tls = Some(true);
                }
                Some(("sslmode", "allow" | "prefer") | ("sslrootcert", "system")) => {}
                Some(("sslrootcert", file)) => {
                    ca_file = Some(percent_decode_str(file).decode_utf8_lossy());
                }
                _ => others.push(pair),
            }
        }
        let given = format!("{base}?{}", others.join("&")).parse::<Config>();
        let given = given.map_err(|error| UrlError(describe(&error)))?;
        if given.get_hosts().is_empty() || !given.get_hostaddrs().is_empty() {
            return Err(refuse("it must name a host, and no hostaddr"));
        }
        let server = |(at, host): (usize, &Host)| {
            let mut server = copy_of(&given);
            let is_local = match host {
                Host::Tcp(name) => {
                    server.host(name);
                    name == "localhost"
                        || name.parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
                }
                Host::Unix(folder) => {
                    server.host_path(folder);
                    true
                }
            };
            let ports = given.get_ports();
            server.port(ports.get(at).or(ports.first()).copied().unwrap_or(5432));
            server.ssl_mode(match wants_tls.unwrap_or(!is_local || ca_file.is_some()) {
                true => SslMode::Require,
                false if is_local => SslMode::Disable,
                false => return Err(refuse("sslmode=disable is for loopback only")),
            });
            Ok(server)
        };
        let servers: Vec<_> =
            given.get_hosts().iter().enumerate().map(server).collect::<Result<_, _>>()?;
        let is_plain = servers.iter().all(|server| server.get_ssl_mode() == SslMode::Disable);
        let roots = ca_file.as_deref().map(roots).transpose()?;
        let tls = tls(roots.or(is_plain.then(RootCertStore::empty)));
        let tls = tls.map_err(|error| UrlError(format!("cannot set up TLS: {error}")))?;
        Ok(Self { servers, tls: MakeRustlsConnect::new(tls), allows_async_standby: false })
    }

    /// Whether the URL holds a password.
    pub fn has_password(&self) -> bool {
        self.servers.iter().any(|server| server.get_password().is_some())
    }

    /// Sets whether the database may have a standby that commits do not wait for.
    pub fn allowing_async_standby(self, allows_async_standby: bool) -> Self {
        Self { allows_async_standby, ..self }
    }

    /// Sets the password for every server.
    pub fn with_password(mut self, password: &str) -> Self {
        self.servers.iter_mut().for_each(|server| _ = server.password(password));
        self
    }
}

impl fmt::Display for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let places: Vec<_> = self.servers.iter().map(host_and_port).collect();
        let name =
            self.servers.first().and_then(|server| server.get_dbname().or(server.get_user()));
        write!(f, "postgres://{}/{}", places.join(","), name.unwrap_or_default())
    }
}

/// A server's host and port.
pub(super) fn host_and_port(server: &Config) -> String {
    let host = server.get_hosts().first().map(|host| match host {
        Host::Tcp(name) => name.clone(),
        Host::Unix(folder) => folder.display().to_string(),
    });
    format!("{}:{}", host.unwrap_or_default(), server.get_ports().first().unwrap_or(&0))
}

/// Copies every setting except the hosts. The pool tries the hosts one by one itself, because the
/// library would wait for ever on one that is frozen.
fn copy_of(given: &Config) -> Config {
    let mut copy = Config::new();
    given.get_user().map(|user| copy.user(user));
    given.get_password().map(|password| copy.password(password));
    given.get_dbname().map(|name| copy.dbname(name));
    given.get_options().map(|options| copy.options(options));
    copy.application_name(given.get_application_name().unwrap_or("sigledger"))
        .channel_binding(given.get_channel_binding())
        .target_session_attrs(TargetSessionAttrs::ReadWrite);
    copy
}

fn roots(file: &str) -> Result<RootCertStore, UrlError> {
    let unreadable = |why: String| UrlError(format!("cannot read sslrootcert {file}: {why}"));
    let bytes = std::fs::read(file).map_err(|error| unreadable(error.to_string()))?;
    let pem = text::decode(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into());
    let pem: String = pem.split(['\n', '\r']).flat_map(|line| [line.trim(), "\n"]).collect();
    let mut roots = RootCertStore::empty();
    for der in CertificateDer::pem_slice_iter(pem.as_bytes()) {
        if !der.is_ok_and(|der| roots.add(der).is_ok()) {
            return Err(unreadable("a certificate in it is cut short or damaged".into()));
        }
    }
    match roots.is_empty() {
        true => Err(unreadable("it holds no PEM certificate".into())),
        false => Ok(roots),
    }
}

fn tls(roots: Option<RootCertStore>) -> Result<ClientConfig, rustls::Error> {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let builder =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    let builder = match roots {
        Some(roots) => builder.with_root_certificates(roots),
        None => builder.with_platform_verifier()?,
    };
    Ok(builder.with_no_client_auth())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tls_is_left_out_on_loopback_alone() {
        let modes = |url| {
            let servers = Database::parse(url).unwrap().servers;
            servers
                .iter()
                .map(|server| server.get_ssl_mode() == SslMode::Require)
                .collect::<Vec<_>>()
        };
        assert_eq!(
            modes("postgres://u@localhost,[::1]:5,%2Frun,db.example/n"),
            [false, false, false, true]
        );
        assert_eq!(modes("postgres://u@db.example/n?sslmode=prefer"), [true]);
        assert_eq!(modes("postgres://u@127.0.0.1/n?sslmode=verify-full"), [true]);
        assert!(Database::parse("postgres://u@db.example/n?sslmode=disable").is_err());
    }

    #[test]
    fn neither_its_name_nor_an_error_shows_a_password() {
        let database = Database::parse("postgres://u:hunter2@localhost:1,localhost:2/n").unwrap();
        assert!(database.has_password());
        assert_eq!(database.to_string(), "postgres://localhost:1,localhost:2/n");
        for bad in
            ["mysql://u:hunter2@h/n", "postgres://u:hunter2@h:x/n", "postgres://u:hunter2@h/n?a=1"]
        {
            let error = Database::parse(bad).map(drop).unwrap_err().to_string();
            assert!(!error.contains("hunter2"), "{error}");
        }
    }
}

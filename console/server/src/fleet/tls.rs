//! TLS for the sensor listener.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{fmt, fs};

use anyhow::{Context, Result};
use rcgen::KeyPair;
use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{self, CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{DigitallySignedStruct, DistinguishedName, Error, ServerConfig, SignatureScheme};
use sigledger_core::Timestamp;
use sigledger_host as host;
use sigledger_runtime::files::{certificates, private_key};
use sigledger_runtime::sync::lock;
use zeroize::Zeroizing;

use super::ca::pem;
use super::context::FleetContext;

const SERVER_LIFE: Duration = Duration::from_secs(30 * 24 * 60 * 60);
/// The longest and the shortest pause between checks of the saved certificate.
const RECHECK: (Duration, Duration) = (Duration::from_secs(60 * 60), Duration::from_millis(200));
const SERVER_RENEWAL: Duration = Duration::from_secs(24 * 60 * 60);

/// Returns the listener's configuration: TLS 1.3, with an optional client certificate. The
/// handshake itself grants no access, because each request is checked against the ledger. If the
/// console has a passphrase, the server certificate is saved in `file` for use while it is locked.
pub(crate) fn sensor_tls(
    context: Arc<FleetContext>,
    hosts: Vec<String>,
    file: PathBuf,
) -> Result<(ServerConfig, Arc<OwnCertificate>)> {
    let provider = Arc::new(crypto::aws_lc_rs::default_provider());
    let clients = KeyPossessionVerifier(provider.signature_verification_algorithms);
    let own = Arc::new(OwnCertificate {
        context,
        hosts,
        file,
        provider: Arc::clone(&provider),
        held: Mutex::default(),
    });
    // A console that is rolled back may have no view of the ledger, and must still report its
    // health.
    if !own.context.is_locked() && own.context.ledger.view().is_ok() {
        own.current()?;
    } else if let Err(error) = own.restore() {
        tracing::warn!("sensors cannot connect until the console is unlocked and sound: {error:#}");
    }
    let config = ServerConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .with_client_cert_verifier(Arc::new(clients))
        .with_cert_resolver(own.clone());
    Ok((config, own))
}

/// Checks only that a client holds the key of the certificate that it presents. The ledger knows
/// each valid certificate by its fingerprint, which is stricter than checking a chain. An HTTP
/// refusal can also explain what is wrong and how to recover, which a TLS alert cannot.
#[derive(Debug)]
struct KeyPossessionVerifier(WebPkiSupportedAlgorithms);

impl ClientCertVerifier for KeyPossessionVerifier {
    fn verify_client_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        Ok(ClientCertVerified::assertion())
    }

    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Err(rustls::PeerIncompatible::Tls12NotOffered.into())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, leaf, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}

/// The console's server certificate. It gets a new key every day, and whenever another CA is
/// activated. It is written to disk only if the console will start locked.
pub(crate) struct OwnCertificate {
    context: Arc<FleetContext>,
    hosts: Vec<String>,
    file: PathBuf,
    provider: Arc<CryptoProvider>,
    held: Mutex<Option<(Timestamp, Arc<CertifiedKey>)>>,
}

impl OwnCertificate {
    /// Renews the saved certificate in the background, because a fleet with open connections may
    /// cause no handshake for a long time.
    pub(crate) async fn keep_fresh(self: Arc<Self>) {
        self.context.unlocked().await;
        let mut changes = self.context.ledger.changes();
        while self.context.seal.has_passphrase() {
            self.presented();
            tokio::time::sleep(RECHECK.1).await;
            let _ = tokio::time::timeout(RECHECK.0, changes.changed()).await;
        }
    }

    fn presented(&self) -> Option<Arc<CertifiedKey>> {
        if self.context.is_locked() {
            return lock(&self.held).as_ref().map(|(_, kept)| Arc::clone(kept));
        }
        self.current()
            .inspect_err(|error| tracing::error!("cannot renew the server certificate: {error:#}"))
            .ok()
    }

    fn current(&self) -> Result<Arc<CertifiedKey>> {
        let (now, mut held) = (self.context.ledger.now(), lock(&self.held));
        let ca = self.context.cas.active(&*self.context.ledger.view()?)?;
        if let Some((since, certified)) = &*held
            && (*since..*since + SERVER_RENEWAL).contains(&now)
            && certified.cert.last() == Some(&ca.der)
        {
            return Ok(Arc::clone(certified));
        }
        let key = KeyPair::generate()?;
        let chain = vec![ca.issue_server(&self.hosts, &key, now, SERVER_LIFE)?, ca.der.clone()];
        let key = key.serialize_der();
        if let Err(error) = self.keep(&chain, &key) {
            tracing::warn!("cannot update {}: {error}", self.file.display());
        }
        let key = PrivateKeyDer::Pkcs8(key.into());
        let certified = Arc::new(CertifiedKey::from_der(chain, key, &self.provider)?);
        *held = Some((now, Arc::clone(&certified)));
        Ok(certified)
    }

    fn keep(&self, chain: &[CertificateDer<'_>], key: &[u8]) -> std::io::Result<()> {
        if !self.context.seal.has_passphrase() {
            return if self.file.exists() { fs::remove_file(&self.file) } else { Ok(()) };
        }
        let mut text = Zeroizing::new(pem("PRIVATE KEY", key));
        text.extend(chain.iter().map(|der| pem("CERTIFICATE", der)));
        host::write_durably(&self.file, text.as_bytes(), 0o600)
    }

    fn restore(&self) -> Result<()> {
        let (chain, key) = (certificates(&self.file)?, private_key(&self.file)?);
        let certified = CertifiedKey::from_der(chain, key, &self.provider)
            .with_context(|| format!("{} is damaged", self.file.display()))?;
        // The date is long ago, so that the certificate is replaced as soon as the console is
        // unlocked.
        *lock(&self.held) = Some((Timestamp::from_millis(0), Arc::new(certified)));
        Ok(())
    }
}

impl ResolvesServerCert for OwnCertificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        self.presented()
    }
}

impl fmt::Debug for OwnCertificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OwnCertificate").field("hosts", &self.hosts).finish_non_exhaustive()
    }
}

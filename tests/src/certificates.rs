//! TLS certificates for the servers that the tests start.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

/// A server's certificate and key, and the certificate of the CA that signed it, all in PEM.
pub(crate) struct ServerCertificate {
    pub(crate) ca: String,
    pub(crate) certificate: String,
    pub(crate) key: String,
}

impl ServerCertificate {
    /// Makes a new CA with this name, and has it certify a new key for `host`.
    pub(crate) fn new(ca_name: &str, host: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, ca_name);
        let ca = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        let key = KeyPair::generate().unwrap();
        let certificate = CertificateParams::new([host.into()]).unwrap().signed_by(&key, &ca);
        Self { ca: ca.pem(), certificate: certificate.unwrap().pem(), key: key.serialize_pem() }
    }
}

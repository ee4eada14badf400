//! A timestamp authority that is `openssl ts`, with a root and an intermediate CA of its own.

use std::fs;
use std::process::Command;
use std::sync::Arc;

use sigledger_core::Checkpoint;
use sigledger_replay::timestamp::{Request, Stamp, TsaRoots};
use sigledger_tests::{FakeClock, Process};
use tempfile::TempDir;

use crate::witness::server::Server;

pub(crate) const P256: &str = "ec -pkeyopt ec_paramgen_curve:P-256";
pub(crate) const P384: &str = "ec -pkeyopt ec_paramgen_curve:P-384";
pub(crate) const RSA: &str = "rsa:2048";

const CONFIG: &str = "
[req]
distinguished_name = name
[name]
[ca]
basicConstraints = critical, CA:true
keyUsage = keyCertSign
[stamping]
extendedKeyUsage = critical, timeStamping
[none]
basicConstraints = CA:false
[uncritical]
extendedKeyUsage = timeStamping
[shared]
extendedKeyUsage = critical, timeStamping, serverAuth
[tsa]
default_tsa = default
[default]
serial = serial
signer_cert = stamping.pem
signer_key = signer.key
certs = ca.pem
signer_digest = sha256
default_policy = 1.2.3.4
digests = sha256
accuracy = secs:1
clock_precision_digits = 3
ordering = yes
tsa_name = yes
ess_cert_id_alg = $ENV::ESS
";

#[derive(Clone)]
pub(crate) struct Authority {
    folder: Arc<TempDir>,
    /// The hash by which a token names its certificate.
    pub(crate) ess: &'static str,
}

impl Authority {
    /// Makes an authority whose CAs have `ca_key` and which signs with `key`. Every certificate is
    /// valid from 100 days ago. The signer's lasts 110 days, and the others 400.
    pub(crate) fn new(ca_key: &str, key: &str) -> Self {
        let this = Self { folder: Arc::new(TempDir::new().unwrap()), ess: "sha256" };
        this.write("config", CONFIG.as_bytes());
        let new = "req -config config -x509 -nodes";
        let ca = format!("{new} -extensions ca -days 400 -sha384");
        for command in [
            format!("{ca} -newkey {ca_key} -keyout ca.key -subj /CN=Root -out roots.pem"),
            format!("{ca} -key ca.key -CA roots.pem -CAkey ca.key -subj /CN=CA -out ca.pem"),
            format!(
                "req -config config -nodes -newkey {key} -keyout signer.key -subj /CN=Clock -out csr"
            ),
        ] {
            this.openssl("-100d", &command);
        }
        this.certify("stamping");
        this
    }

    /// Issues `USAGE.pem` for the signer's key, with the extensions in that section of the config.
    pub(crate) fn certify(&self, usage: &str) {
        let issue = "x509 -req -in csr -CA ca.pem -CAkey ca.key -days 110 -extfile config";
        self.openssl("-100d", &format!("{issue} -extensions {usage} -out {usage}.pem"));
    }

    pub(crate) fn roots_file(&self) -> String {
        self.folder.path().join("roots.pem").display().to_string()
    }

    pub(crate) fn roots(&self) -> TsaRoots {
        TsaRoots::parse(&self.read("roots.pem")).unwrap()
    }

    /// Answers a `TimeStampReq`, on a clock that is off by `offset`.
    pub(crate) fn reply(&self, query: &[u8], offset: &str, flags: &str) -> Vec<u8> {
        self.write("query", query);
        self.openssl(
            offset,
            &format!("ts -reply -config config -queryfile query -out reply {flags}"),
        );
        self.read("reply")
    }

    /// Stamps a checkpoint, without checking the token.
    pub(crate) fn stamp(&self, checkpoint: &Checkpoint, offset: &str, flags: &str) -> Stamp {
        let query = Request { checkpoint: checkpoint.clone(), nonce: [1; 8] }.to_der().unwrap();
        let token = self.reply(&query, offset, &format!("-token_out {flags}"));
        Stamp { checkpoint: checkpoint.clone(), token }
    }

    /// Signs a token's contents again with `openssl cms`, which makes what `openssl ts` refuses to.
    pub(crate) fn sign_again(&self, stamp: &Stamp, flags: &str) -> Stamp {
        self.write("token", &stamp.token);
        self.openssl("+0", "cms -verify -noverify -binary -inform DER -in token -out info");
        let sign = "cms -sign -binary -nodetach -econtent_type 1.2.840.113549.1.9.16.1.4 -in info";
        let files = "-inkey signer.key -certfile ca.pem -outform DER -out token";
        self.openssl("+0", &format!("{sign} {files} {flags}"));
        Stamp { token: self.read("token"), ..stamp.clone() }
    }

    pub(crate) fn serve(&self) -> Server {
        let this = self.clone();
        Server::start(move |request| {
            assert_eq!(request.headers["content-type"], "application/timestamp-query");
            (200, this.reply(&request.bytes, "+0", ""))
        })
    }

    pub(crate) fn openssl(&self, offset: &str, arguments: &str) {
        let (clock, mut openssl) = (FakeClock::at(offset), Command::new("openssl"));
        openssl.args(arguments.split_whitespace()).env("ESS", self.ess);
        Process::start(clock.drive(openssl.current_dir(self.folder.path()))).wait().succeeds();
    }

    pub(crate) fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.folder.path().join(name)).unwrap()
    }

    fn write(&self, name: &str, bytes: &[u8]) {
        fs::write(self.folder.path().join(name), bytes).unwrap();
    }
}

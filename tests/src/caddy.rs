use std::fs;
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use crate::certificates::ServerCertificate;
use crate::{Console, Process};

const MANUAL: &str = include_str!("../../docs/guides/operator/proxy.md");

/// A real Caddy on loopback, with a Caddyfile from the manual and a certificate for `localhost`.
pub struct Caddy {
    // Fields are dropped in order, so the process ends before its folder is deleted.
    process: Option<Process>,
    port: u16,
    home: TempDir,
}

impl Default for Caddy {
    fn default() -> Self {
        let (port, home) = (crate::reserve_address().port(), TempDir::new().unwrap());
        let tls = ServerCertificate::new("the proxy's CA", "localhost");
        for (name, pem) in
            [("root.pem", tls.ca), ("site.pem", tls.certificate), ("site.key", tls.key)]
        {
            fs::write(home.path().join(name), pem).unwrap();
        }
        Self { process: None, port, home }
    }
}

impl Caddy {
    /// Returns the URL at which sensors reach the proxy.
    pub fn url(&self) -> String {
        format!("https://localhost:{}", self.port)
    }

    /// Returns the path of the CA certificate that signed the proxy's certificate.
    pub fn ca_file(&self) -> String {
        self.path("root.pem").to_str().unwrap().to_owned()
    }

    /// Starts or restarts Caddy, trusting the console's present CAs. It runs the Caddyfile under
    /// this heading of the manual, with only the addresses and paths changed.
    pub fn serve(&mut self, heading: &str, console: &Console) {
        self.serve_refusing(heading, console, &[]);
    }

    /// Like [`Self::serve`], but Caddy itself refuses each of these paths with the given problem
    /// code.
    pub fn serve_refusing(&mut self, heading: &str, console: &Console, refusals: &[(&str, &str)]) {
        self.process.take().map(Process::kill);
        let cas = std::io::read_to_string(console.api().download("/pki/ca.pem").unwrap());
        fs::write(self.path("sigledger-ca.pem"), cas.unwrap()).unwrap();
        let script = block("Forwarded certificates", "sh").replace("/etc/caddy/", "");
        Process::start(Command::new("sh").args(["-c", &script]).current_dir(&self.home))
            .wait()
            .succeeds();
        let mut config = block(heading, "caddyfile").to_owned();
        for (shown, here) in [
            ("sensors.example.com", format!("localhost:{}", self.port)),
            ("192.0.2.10", "127.0.0.1".into()),
            ("127.0.0.1:8443", console.sensor_address().into()),
            ("/etc/caddy", self.home.path().to_str().unwrap().into()),
        ] {
            assert!(config.contains(shown), "the manual's Caddyfile has no {shown}");
            config = config.replace(shown, &here);
        }
        for (path, code) in refusals {
            let problem = serde_json::json!({ "status": 403, "title": "", "code": code, "detail": "made up" });
            config = config.replace(
                "reverse_proxy",
                &format!("respond {path} `{problem}` 403\nreverse_proxy"),
            );
        }
        for setting in ["admin off", "auto_https off", "bind 127.0.0.1"] {
            assert!(config.contains(setting), "without `{setting}`, Caddy is not confined");
        }
        fs::write(self.path("Caddyfile"), config).unwrap();

        let mut caddy = Command::new("caddy");
        caddy.args(["run", "--adapter", "caddyfile", "--config"]).arg(self.path("Caddyfile"));
        for name in ["HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"] {
            caddy.env(name, self.home.path());
        }
        self.process
            .insert(Process::start(&mut caddy))
            .wait_for_text("serving initial configuration");
    }

    fn path(&self, name: &str) -> PathBuf {
        self.home.path().join(name)
    }
}

/// Returns the manual's first code block in this language under this heading.
fn block(heading: &str, language: &str) -> &'static str {
    let (_, section) = MANUAL.split_once(&format!("\n## {heading}\n")).unwrap();
    let (_, rest) = section.split_once(&format!("```{language}\n")).unwrap();
    rest.split_once("```").unwrap().0
}

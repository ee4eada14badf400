//! An approver's key: in a PEM file, in an OpenSSH file or in ssh-agent.
//!
//! Sensors check a plain Ed25519 signature of a statement, which `ssh-keygen` cannot make and an
//! agent can. So an OpenSSH private key is lent to an agent of its own, which `ssh-add` unlocks.

use std::env;
use std::io::{self, BufRead, BufReader, IsTerminal, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};
use sigledger_core::signing::SshKey;
use sigledger_core::{PublicKey, SecretKey, Signature};
use sigledger_runtime::key_files;
use zeroize::Zeroizing;

use crate::signing::agent;
use crate::signing::openssh_file::OpenSshFile;

/// How long a lent key stays in its agent, in case this program is killed before it ends the agent.
const LENT_SECONDS: &str = "60";

/// A key that can sign an approver's statements.
pub(super) enum ApproverKey {
    Pem(Box<SecretKey>),
    /// A key that the user's own agent holds.
    Agent(PublicKey),
    /// An OpenSSH private key, which may be encrypted.
    OpenSsh {
        public: PublicKey,
        text: Zeroizing<String>,
    },
}

impl ApproverKey {
    /// Reads a private key, or the OpenSSH public key of one that the user's agent holds.
    pub(super) fn read(path: &Path) -> Result<Self> {
        let is_in_agent = |key: PublicKey| agent::keys(None).map(|all| all.contains(&key.into()));
        let read = || {
            let text = key_files::read_pem(path)?;
            if let Some((public, text)) = openssh_private(&text)? {
                // An agent that has the key saves a passphrase, and one that is gone does no harm.
                return Ok(match is_in_agent(public) {
                    Ok(true) => Self::Agent(public),
                    _ => Self::OpenSsh { public, text },
                });
            }
            let Some(public) = PublicKey::from_openssh(&text).transpose()? else {
                return Ok(Self::Pem(Box::new(key_files::private(&text)?)));
            };
            ensure!(
                is_in_agent(public)?,
                "it is a public key, and no ssh-agent holds its private half; run `ssh-add`, or \
                 give the private key's file"
            );
            Ok(Self::Agent(public))
        };
        read().with_context(|| format!("cannot use the private key {}", path.display()))
    }

    pub(super) fn public(&self) -> PublicKey {
        match self {
            Self::Pem(key) => key.public(),
            Self::Agent(public) | Self::OpenSsh { public, .. } => *public,
        }
    }

    /// Signs exactly these bytes.
    pub(super) fn sign(&self, message: &[u8]) -> Result<Signature> {
        let (public, key) = (self.public(), SshKey::from(self.public()));
        let answer = match self {
            Self::Pem(key) => return Ok(key.sign("", message)),
            Self::Agent(_) => agent::sign(&key, message, None)?,
            Self::OpenSsh { text, .. } => {
                let folder = tempfile::tempdir().context("cannot make a folder for ssh-agent")?;
                let socket = folder.path().join("agent");
                let _agent = OwnAgent::start(&socket)?;
                add_key(&socket, text)?;
                agent::sign_at(&socket, &key, message, None)?
            }
        };
        let signature = answer.last_chunk().copied().map(Signature);
        signature
            .filter(|signature| public.verifies("", message, signature))
            .context("ssh-agent answered with a signature that is not valid")
    }
}

/// Reads an approver's public key, from a file of either half or from the argument itself.
pub(super) fn read_public(given: &Path) -> Result<PublicKey> {
    if let Some(key) = given.to_string_lossy().parse().ok().filter(|_| !given.exists()) {
        return Ok(key);
    }
    let read = || {
        let text = key_files::read_pem(given)?;
        match (openssh_private(&text)?, PublicKey::from_openssh(&text)) {
            (Some((public, _)), _) => Ok(public),
            (None, Some(public)) => Ok(public?),
            (None, None) => key_files::public(&text),
        }
    };
    read().with_context(|| format!("cannot use the public key {}", given.display()))
}

/// If the text has an OpenSSH private key, returns its public half, and the key with the line
/// endings that OpenSSH requires.
fn openssh_private(text: &str) -> Result<Option<(PublicKey, Zeroizing<String>)>> {
    let Some(OpenSshFile { public, tidy, .. }) = OpenSshFile::find(text)? else { return Ok(None) };
    let public = public.ok().context(
        "it is not an Ed25519 key, and sensors check only plain Ed25519 signatures; make a key \
         with `ssh-keygen -t ed25519`",
    )?;
    Ok(Some((public.as_approver()?, tidy)))
}

/// An ssh-agent that runs until this is dropped.
struct OwnAgent(Child);

impl OwnAgent {
    fn start(socket: &Path) -> Result<Self> {
        let mut command = Command::new("ssh-agent");
        command.args(["-D", "-s", "-t", LENT_SECONDS, "-a"]).arg(socket);
        let child = command.stdin(Stdio::null()).stdout(Stdio::piped()).spawn();
        let mut agent = Self(child.context("cannot run ssh-agent; install OpenSSH's client")?);
        // It prints its address once it listens.
        let mut address = String::new();
        if let Some(stdout) = &mut agent.0.stdout {
            BufReader::new(stdout).read_line(&mut address)?;
        }
        ensure!(!address.is_empty(), "ssh-agent did not start");
        Ok(agent)
    }
}

impl Drop for OwnAgent {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// Adds a private key to the agent at `socket`. `ssh-add` asks for any passphrase.
fn add_key(socket: &Path, key: &str) -> Result<()> {
    let mut command = Command::new("ssh-add");
    // Given `-` as the file, `ssh-add` would echo the passphrase on the terminal.
    command.args(["-q", "/dev/stdin"]).env("SSH_AUTH_SOCK", socket);
    // Its input is not the terminal, so it would otherwise prefer to ask in a window.
    if io::stderr().is_terminal() && env::var_os("SSH_ASKPASS_REQUIRE").is_none() {
        command.env("SSH_ASKPASS_REQUIRE", "never");
    }
    let child = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn();
    let mut child = child.context("cannot run ssh-add; install OpenSSH's client")?;
    let written = child.stdin.take().map_or(Ok(()), |mut input| input.write_all(key.as_bytes()));
    ensure!(
        child.wait()?.success() && written.is_ok(),
        "ssh-add could not open the key, which is damaged or needs its passphrase; with no \
         terminal, add the key to your ssh-agent first"
    );
    Ok(())
}

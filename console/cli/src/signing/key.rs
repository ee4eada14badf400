//! A signing key, wherever its private half is kept.

use std::fs::{self, File, Permissions};
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rustix::fs::{MemfdFlags, memfd_create};
use sigledger_core::SecretKey;
use sigledger_core::signing::{NAMESPACE, SignedData, SshKey, SshSignature};
use sigledger_host as host;
use sigledger_runtime::key_files;
use zeroize::Zeroizing;

use super::agent;
use super::openssh_file::OpenSshFile;
use crate::output;

/// A public key, and the way to its private half.
#[derive(Clone)]
pub(crate) struct Key {
    pub(super) public: SshKey,
    holder: Holder,
}

#[derive(Clone)]
enum Holder {
    /// This process has the key, so it needs no OpenSSH.
    Memory(Box<SecretKey>),
    Agent,
    /// `ssh-keygen` signs with this private key file, and asks for any passphrase, PIN or touch.
    Keygen(Zeroizing<String>),
    /// Only the public half is here.
    Elsewhere,
}

impl Key {
    /// Reads a private key in OpenSSH's form, PEM or DER, or a public key.
    pub(super) fn read(path: &Path, deadline: Option<Instant>) -> Result<Self> {
        let in_der = |error| match path.is_file().then(|| key_files::read_private(path)) {
            Some(Ok(secret)) => Ok(secret.into()),
            _ => Err(error),
        };
        let key = Self::parse(path).or_else(in_der);
        let key = key.with_context(|| format!("cannot use the signing key {}", path.display()))?;
        let is_in_agent = || agent::keys(deadline).is_ok_and(|keys| keys.contains(&key.public));
        Ok(match key.holder {
            Holder::Keygen(_) | Holder::Elsewhere if is_in_agent() => Self::in_agent(key.public),
            // As for ssh, the private key may lie beside its `.pub` file.
            Holder::Elsewhere if path.extension().is_some_and(|ending| ending == "pub") => {
                let beside = Self::parse(&path.with_extension("")).ok();
                beside.filter(|beside| beside.public == key.public).unwrap_or(key)
            }
            _ => key,
        })
    }

    pub(super) fn in_agent(public: SshKey) -> Self {
        Self { public, holder: Holder::Agent }
    }

    /// Whether the private half can be reached from here.
    pub(super) fn can_sign(&self) -> bool {
        !matches!(self.holder, Holder::Elsewhere)
    }

    /// Signs a message. With a deadline, it asks for no passphrase, and gives up in time.
    pub(super) fn sign(&self, message: &str, deadline: Option<Instant>) -> Result<SshSignature> {
        let (data, fingerprint) = (SignedData::of(message.as_bytes()), self.public.fingerprint());
        let signature = match &self.holder {
            Holder::Memory(secret) => SshSignature::sign(&data, secret),
            Holder::Agent => {
                if self.public.application().is_some() {
                    output::remark("Touch your security key.");
                }
                let inner = agent::sign(&self.public, data.as_bytes(), deadline)?;
                SshSignature::from_agent(self.public.clone(), inner)
            }
            Holder::Keygen(text) => sign_with_keygen(text, message, deadline)
                .with_context(|| format!("cannot sign with the key {fingerprint}"))?,
            Holder::Elsewhere => bail!(
                "{fingerprint} is a public key whose private half is not in ssh-agent; add that \
                 with ssh-add, or give its file"
            ),
        };
        ensure!(
            *signature.key() == self.public && signature.verifies(&data),
            "the signature of {fingerprint} does not verify; a security key must require a touch"
        );
        Ok(signature)
    }

    fn parse(path: &Path) -> Result<Self> {
        let text = host::read_text(path)?;
        ensure!(!text.trim().is_empty(), "it is empty");
        let public = if let Some(OpenSshFile { public, secret, tidy }) = OpenSshFile::find(&text)? {
            let in_file = Self { public: public?, holder: Holder::Keygen(tidy) };
            return Ok(secret.map_or(in_file, Self::from));
        } else if text.contains("PRIVATE KEY-----") {
            return Ok(key_files::private(&text)?.into());
        } else if text.contains("-----BEGIN PUBLIC KEY") {
            key_files::public(&text)?.into()
        } else {
            let lines = text.lines().map(str::trim);
            let mut lines = lines.filter(|line| !line.is_empty() && !line.starts_with('#'));
            let public = SshKey::from_line(lines.next().unwrap_or_default())?;
            let is_only = lines.all(|line| SshKey::from_line(line).is_err());
            ensure!(is_only, "it holds several keys; give a file with one");
            public
        };
        Ok(Self { public, holder: Holder::Elsewhere })
    }
}

impl From<SecretKey> for Key {
    fn from(secret: SecretKey) -> Self {
        Self { public: secret.public().into(), holder: Holder::Memory(secret.into()) }
    }
}

fn sign_with_keygen(key: &str, message: &str, deadline: Option<Instant>) -> Result<SshSignature> {
    // The key may have come through a pipe, so ssh-keygen inherits a copy that is only in memory.
    let mut copy = File::from(memfd_create("key", MemfdFlags::empty())?);
    copy.set_permissions(Permissions::from_mode(0o600))?;
    copy.write_all(key.as_bytes())?;
    let key = format!("/proc/self/fd/{}", copy.as_raw_fd());
    // The message goes in a file, which leaves the terminal free for the passphrase.
    let folder = tempfile::tempdir()?;
    let file = folder.path().join("claim");
    fs::write(&file, message)?;
    let mut command = Command::new("ssh-keygen");
    command.args(["-q", "-Y", "sign", "-n", NAMESPACE, "-f"]).arg(key).arg(&file);
    command.stdout(Stdio::null());
    if deadline.is_some() || !io::stdin().is_terminal() {
        command.stdin(Stdio::null());
    }
    if deadline.is_some() {
        // A prompt that ended by itself would leave the passphrase to be typed into the shell.
        command.env("SSH_ASKPASS", "false").env("SSH_ASKPASS_REQUIRE", "force");
    }
    let mut child = command.spawn().context("cannot run ssh-keygen, which is part of OpenSSH")?;
    while deadline.is_some() && child.try_wait()?.is_none() {
        if deadline.is_some_and(|end| Instant::now() >= end) {
            child.kill()?;
        }
        thread::sleep(Duration::from_millis(10));
    }
    ensure!(child.wait()?.success(), "ssh-keygen did not sign");
    Ok(SshSignature::from_armor(&fs::read_to_string(file.with_extension("sig"))?)?)
}

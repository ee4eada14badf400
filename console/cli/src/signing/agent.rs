//! A client of ssh-agent, which lists its keys and has it sign.

use std::env;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use sigledger_core::signing::SshKey;

// The numbers of the protocol's messages. Each answer has the number after its request's.
const REQUEST_IDENTITIES: u8 = 11;
const SIGN_REQUEST: u8 = 13;
/// OpenSSH's own limit on a message.
const MAX_MESSAGE_BYTES: u32 = 256 << 10;
/// How long the agent may take, which includes a touch or a confirmation.
const PATIENCE: Duration = Duration::from_secs(120);

/// Lists the agent's Ed25519 and P-256 keys. There are none if `SSH_AUTH_SOCK` names no agent.
pub(crate) fn keys(deadline: Option<Instant>) -> Result<Vec<SshKey>> {
    let Some(socket) = own_socket() else { return Ok(Vec::new()) };
    let answer = call(&socket, REQUEST_IDENTITIES, &[], deadline)?;
    // A count comes first, and then each key with its comment.
    let (mut rest, mut keys) = (answer.get(4..).unwrap_or_default(), Vec::new());
    while let (Some(key), Some(_)) = (take_string(&mut rest), take_string(&mut rest)) {
        keys.extend(SshKey::from_bytes(key));
    }
    Ok(keys)
}

/// Has the agent sign these very bytes. It returns the signature as the SSH protocol encodes it,
/// which for a plain Ed25519 key ends with the 64 bytes of the bare signature.
pub(crate) fn sign(key: &SshKey, bytes: &[u8], deadline: Option<Instant>) -> Result<Vec<u8>> {
    sign_at(&own_socket().context("SSH_AUTH_SOCK names no ssh-agent")?, key, bytes, deadline)
}

/// Like [`sign`], with the agent that listens on this socket.
pub(crate) fn sign_at(
    socket: &Path,
    key: &SshKey,
    bytes: &[u8],
    deadline: Option<Instant>,
) -> Result<Vec<u8>> {
    let no_flags = vec![0; 4];
    let request = [string(&key.to_bytes())?, string(bytes)?, no_flags].concat();
    let answer = call(socket, SIGN_REQUEST, &request, deadline)
        .with_context(|| format!("cannot sign with the key {}", key.fingerprint()))?;
    Ok(take_string(&mut &answer[..]).context("ssh-agent's answer holds no signature")?.to_vec())
}

/// Takes one string, which has its length in front, from the start of `bytes`.
pub(crate) fn take_string<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = u32::from_be_bytes(bytes.split_off(..4)?.try_into().ok()?);
    bytes.split_off(..usize::try_from(length).ok()?)
}

fn own_socket() -> Option<PathBuf> {
    env::var_os("SSH_AUTH_SOCK").filter(|socket| !socket.is_empty()).map(PathBuf::from)
}

fn string(bytes: &[u8]) -> Result<Vec<u8>> {
    Ok([&u32::try_from(bytes.len())?.to_be_bytes(), bytes].concat())
}

/// Sends one request, and returns the contents of its answer.
fn call(socket: &Path, kind: u8, contents: &[u8], deadline: Option<Instant>) -> Result<Vec<u8>> {
    let exchange = || {
        let mut stream = UnixStream::connect(socket)?;
        let left = deadline.map_or(PATIENCE, |end| end.saturating_duration_since(Instant::now()));
        stream.set_read_timeout(Some(left))?;
        stream.write_all(&string(&[&[kind], contents].concat())?)?;
        let mut length = [0; 4];
        stream.read_exact(&mut length)?;
        let length = u32::from_be_bytes(length);
        ensure!(length <= MAX_MESSAGE_BYTES, "its answer is too long");
        let mut answer = vec![0; length as usize];
        stream.read_exact(&mut answer)?;
        Ok(answer)
    };
    let answer =
        exchange().with_context(|| format!("no answer from ssh-agent at {}", socket.display()))?;
    Ok(answer.strip_prefix(&[kind + 1]).context("ssh-agent refused")?.to_vec())
}

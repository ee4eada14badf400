//! The socket in the data folder, through which `backup` and `check` reach a running console.
//!
//! A request is one word on a line. The answer is a line of JSON, followed for a backup by the zip.
//! This is not a route of the API, so that a stolen login cannot fetch the sealed secrets.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use rustix::net::{RecvFlags, recv};
use serde_json::Value;
use sigledger_runtime::scrub;
use tokio::net::UnixListener;

use super::state::Console;
use crate::log::backup;

pub(crate) const BACKUP: &str = "backup";
pub(crate) const CHECK: &str = "check";
const SOCKET: &str = "control.sock";
/// The longest path that a socket's address holds on every system.
const MAX_ADDRESS_BYTES: usize = 100;
const STALL_TIMEOUT: Duration = Duration::from_secs(60);

/// The path of the listening socket. Dropping this value removes the socket.
pub(crate) struct Socket(PathBuf);

impl Drop for Socket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

/// Listens on the socket. The caller holds the store's lock, so any existing socket was left by a
/// console that has died.
pub(crate) fn listen(console: &Arc<Console>, dir: &Path) -> Option<Socket> {
    let _ = fs::remove_file(dir.join(SOCKET));
    let listener = at(dir, |path| UnixListener::bind(path))
        .inspect_err(
            |error| tracing::warn!(%error, "`backup` and `check` cannot reach this console"),
        )
        .ok()?;
    let console = Arc::clone(console);
    tokio::spawn(async move {
        loop {
            let Ok((stream, _)) = listener.accept().await else {
                tokio::time::sleep(Duration::from_secs(1)).await;
                continue;
            };
            let owners = [0, rustix::process::geteuid().as_raw()];
            if stream.peer_cred().is_ok_and(|peer| owners.contains(&peer.uid())) {
                let console = Arc::clone(&console);
                tokio::task::spawn_blocking(move || {
                    if let Err(error) = answer(&console, stream) {
                        tracing::warn!("a backup or check was cut short: {error:#}");
                    }
                });
            }
        }
    });
    Some(Socket(dir.join(SOCKET)))
}

/// Sends a request to the console that runs on this folder. Returns its line of JSON and a reader
/// for the rest, or `None` if no console is running.
pub(crate) fn ask(dir: &Path, request: &str) -> Result<Option<(Value, impl Read + use<>)>> {
    let Ok(mut stream) = at(dir, |path| UnixStream::connect(path)) else { return Ok(None) };
    writeln!(stream, "{request}")?;
    let (mut rest, mut line) = (BufReader::new(stream), String::new());
    rest.read_line(&mut line)?;
    let answer: Result<Value, String> = serde_json::from_str(&line)
        .ok()
        .context("the console gave no answer; it is stopping, or runs as another user")?;
    Ok(Some((answer.map_err(|error| anyhow!(error))?, rest)))
}

fn answer(console: &Console, stream: tokio::net::UnixStream) -> Result<()> {
    let stream = stream.into_std()?;
    stream.set_nonblocking(false)?;
    stream.set_read_timeout(Some(Duration::from_secs(5)))?;
    stream.set_write_timeout(Some(STALL_TIMEOUT))?;
    let mut request = String::new();
    BufReader::new((&stream).take(64)).read_line(&mut request)?;
    let say = |outcome: Result<Value>| {
        let outcome = outcome.map_err(|error| format!("{error:#}"));
        anyhow::Ok(writeln!(&stream, "{}", serde_json::to_string(&outcome)?)?)
    };
    match request.trim_end() {
        CHECK => say(check(console, &stream)),
        BACKUP => {
            match backup::key_of(&console.log).and_then(|key| Ok((key, console.ledger.view()?))) {
                Ok((key, view)) => {
                    say(Ok(view.state().ledger_key().to_string().into()))?;
                    backup::write(
                        &console.ledger,
                        &key,
                        BufWriter::new(StoppableWriter { console, out: &stream }),
                    )
                }
                Err(error) => say(Err(error)),
            }
        }
        other => say(Err(anyhow!("this console does not know the request {other:?}"))),
    }
}

fn check(console: &Console, caller: &UnixStream) -> Result<Value> {
    console.ledger.check_not_rolled_back()?;
    // The caller sends nothing more, so a read that would block means that it is still connected.
    let is_waiting = || recv(caller, &mut [0], RecvFlags::DONTWAIT).is_err();
    match scrub::pass(console, None, is_waiting)? {
        Some(found) => Ok(serde_json::to_value(found)?),
        None => bail!("the console stopped before the check had ended"),
    }
}

/// A writer that fails once the console is stopping, so that a shutdown need not wait for a long
/// backup.
struct StoppableWriter<'a> {
    console: &'a Console,
    out: &'a UnixStream,
}

impl Write for StoppableWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if *self.console.stopping.borrow() {
            return Err(io::Error::other("the console is stopping"));
        }
        self.out.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Calls `reach` with the socket's path. If that path is too long for a socket address, it goes
/// through the open folder instead.
fn at<T>(dir: &Path, reach: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    let path = dir.join(SOCKET);
    if path.as_os_str().len() <= MAX_ADDRESS_BYTES {
        return reach(&path);
    }
    let folder = File::open(dir)?;
    reach(format!("/proc/self/fd/{}/{SOCKET}", folder.as_raw_fd()).as_ref())
}

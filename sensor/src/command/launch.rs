//! The launcher, which is the sensor's own program started again with `launch`. It drops the
//! sensor's files, signal settings and privileges, and then executes the script's interpreter.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::os::fd::RawFd;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::{fs, io};

use anyhow::{Context, Result, ensure};
use nix::unistd::{self, Gid, Uid};
use rustix::fs::Mode;
use serde::{Deserialize, Serialize};
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};

/// A shell script that stays in the command's process group, and kills the group when the sensor
/// dies and its pipe closes. Killing the group from inside avoids using an id that another group
/// may have taken.
const WATCHDOG: &str = r#"trap '' HUP INT QUIT TERM USR1 USR2; exec 3<&0
{ read -r _ <&3; /bin/rm -rf -- "${1%/*}"; kill -s KILL 0; } &"#;

/// What the launcher runs. It arrives as one line on standard input, so that the command's
/// variables are never in the environment of a process that still has the sensor's privileges.
#[derive(Serialize, Deserialize)]
pub(super) struct LaunchRequest {
    pub(super) interpreter: PathBuf,
    /// The script, which is the only file in its folder.
    pub(super) script: PathBuf,
    pub(super) environment: BTreeMap<String, String>,
    /// The account to switch to. It is `None` if the sensor is not root, and so already is the
    /// command's user.
    pub(super) account: Option<Account>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Account {
    pub(super) uid: u32,
    pub(super) gid: u32,
    pub(super) groups: Vec<u32>,
}

/// Runs the script in place of this process. It returns only if the script did not start.
pub(crate) fn launch() -> Result<Infallible> {
    let mut line = String::new();
    io::stdin().read_line(&mut line)?;
    let request: LaunchRequest =
        serde_json::from_str(&line).context("the sensor sent no command")?;
    // A new session is also a new process group, and has no access to the sensor's terminal.
    unistd::setsid().context("cannot start a process group")?;
    close_inherited().context("cannot close the sensor's files")?;
    // An ignored signal stays ignored across `exec`, but one with a handler is reset to its
    // default.
    for signal in [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2] {
        signal_hook::flag::register_conditional_default(signal, Arc::new(true.into()))?;
    }
    rustix::process::umask(Mode::from_raw_mode(0o022));

    let mut watchdog = Command::new("/bin/sh");
    watchdog.args(["-c", WATCHDOG, "sigledger-watchdog"]).arg(&request.script);
    let started = watchdog.stdout(Stdio::null()).stderr(Stdio::null()).status();
    ensure!(started.context("cannot start /bin/sh")?.success(), "cannot start the watchdog");

    if let Some(Account { uid, gid, groups }) = request.account {
        unistd::setgroups(&groups.into_iter().map(Gid::from_raw).collect::<Vec<_>>())
            .and_then(|()| unistd::setgid(Gid::from_raw(gid)))
            .and_then(|()| unistd::setuid(Uid::from_raw(uid)))
            .context("cannot become the user")?;
    }
    let mut script = Command::new(&request.interpreter);
    script.arg(&request.script).env_clear().envs(&request.environment).stdin(Stdio::null());
    Err(script.exec()).with_context(|| format!("cannot start {}", request.interpreter.display()))
}

/// Closes the descriptors that the sensor inherited from whoever started it. The sensor's own close
/// on `exec`.
fn close_inherited() -> io::Result<()> {
    let open = fs::read_dir("/proc/self/fd")?.map(|item| Ok(item?.file_name()));
    for name in open.collect::<io::Result<Vec<_>>>()? {
        if let Ok(descriptor @ 3..) = name.to_string_lossy().parse::<RawFd>() {
            // One descriptor belonged to the listing above, and is closed already.
            let _ = unistd::close(descriptor);
        }
    }
    Ok(())
}

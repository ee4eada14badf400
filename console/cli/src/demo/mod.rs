//! `sigledger demo`: the real programs, driven as a user drives them, with each step checked.

pub(crate) mod command;
pub(crate) mod fleet;
pub(crate) mod folder;
pub(crate) mod license;
pub(crate) mod policy;
pub(crate) mod process;
pub(crate) mod stage;
pub(crate) mod story;
pub(crate) mod tour;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use sigledger_runtime::values::quoted;

use self::stage::Stage;

#[derive(Args)]
#[command(after_help = "Example:
  sigledger demo --dir /tmp/demo
  sigledger-verify /tmp/demo/evidence --key /tmp/demo/ledger.vkey
  sigledger demo --serve")]
pub(crate) struct DemoArgs {
    /// Where to leave evidence/ and ledger.vkey. An earlier demo's files there are replaced
    #[arg(long, default_value = "sigledger-demo")]
    dir: PathBuf,
    /// Leave a console running, with a few dozen real sensors and a history to explore in a browser
    #[arg(long)]
    serve: bool,
}

impl DemoArgs {
    pub(crate) fn run(self) -> Result<()> {
        let mut stage = Stage::new(&self.dir)?;
        if self.serve {
            return tour::run(&mut stage, &self.dir);
        }
        for (number, (title, step)) in (1..).zip(story::STEPS) {
            stage::say(format!("{number}. {title}"))?;
            step(&mut stage).with_context(|| format!("the demo stopped at step {number}"))?;
            stage::say("")?;
        }
        let [evidence, key] = [folder::EVIDENCE, folder::VKEY].map(|name| shown(&self.dir, name));
        let verifier = quoted(&stage::locate(stage::VERIFIER)?.to_string_lossy());
        stage::say("Every step held. To replay the evidence yourself:")?;
        stage::say(format!("  {verifier} {evidence} --key {key}"))
    }
}

/// A file in the demo's folder, as a word for a shell.
fn shown(dir: &Path, name: &str) -> String {
    quoted(&dir.join(name).to_string_lossy())
}

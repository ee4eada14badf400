//! `sigledger demo`: runs the real programs as a user would, and checks the result of each step.

mod checks;
mod command;
mod fleet;
mod folder;
mod license;
mod policy;
mod process;
mod signing;
mod stage;
mod story;
mod tour;

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use serde_json::json;
use sigledger_runtime::values::quoted;

use self::folder::shell_path;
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
    /// Print the result as JSON, and the narration on standard error
    #[arg(long)]
    json: bool,
}

impl DemoArgs {
    pub(crate) fn run(self) -> Result<()> {
        let mut stage = Stage::new(&self.dir, self.json)?;
        if self.serve {
            return tour::run(&mut stage, &self.dir);
        }
        for (number, (title, step)) in (1..).zip(story::STEPS) {
            stage::say(format!("{number}. {title}"))?;
            step(&mut stage).with_context(|| format!("the demo stopped at step {number}"))?;
            stage::say("")?;
        }
        let [evidence, key] =
            [folder::EVIDENCE, folder::VKEY].map(|name| shell_path(&self.dir, name));
        let verifier = quoted(&stage::locate(stage::VERIFIER)?.to_string_lossy());
        stage::say("Every step held. To replay the evidence yourself:")?;
        stage::say(format!("  {verifier} {evidence} --key {key}"))?;
        let path = |name| self.dir.join(name).to_string_lossy().into_owned();
        stage::result(
            &json!({ "evidence": path(folder::EVIDENCE), "vkey_file": path(folder::VKEY) }),
        )
    }
}

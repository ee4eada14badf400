//! `sigledger demo --serve`: a console with a history, left running to be looked at.

pub(crate) mod crowd;
pub(crate) mod people;
pub(crate) mod work;

use anyhow::{Context, Result};
use serde_json::Value;
use sigledger_api::Client;

use super::process::{self, Process};
use super::stage::{Stage, say};
use super::story::{self, Step};
use super::{folder, shown};

/// What goes on after the story's own steps.
struct Tour<'a> {
    stage: &'a mut Stage,
    url: String,
    admin: Client,
    /// A person with the role operator, who does the daily work.
    on_call: Client,
    sensors: Vec<Process>,
}

pub(super) fn run(stage: &mut Stage, dir: &std::path::Path) -> Result<()> {
    let opening: &[(&str, Step)] = &story::STEPS[..story::STEPS_BEFORE_THE_END];
    say("Playing the demo's story, from the first enrollment to an approved command ...")?;
    stage.quietly(|stage| {
        opening.iter().try_for_each(|(title, step)| step(stage).context(*title))
    })?;

    let [url, api_key] = ["SIGLEDGER_URL", "SIGLEDGER_API_KEY"].map(|name| stage.variable(name));
    let admin = Client::operator(&url, &api_key, None)?;
    let (accounts, on_call_key) = people::create(&admin)?;
    let on_call = Client::operator(&url, &on_call_key, None)?;
    let mut tour = Tour { stage, url, admin, on_call, sensors: Vec::new() };
    say("Enrolling a fleet of real sensors ...")?;
    crowd::enroll(&mut tour)?;
    say("Giving them a history ...")?;
    work::roll_out(&mut tour)?;
    work::commands(&mut tour)?;
    crowd::troubles(&mut tour)?;

    // Passkeys need a name.
    say(format!(
        "The console is at {}. Sign in as one of these:",
        tour.url.replace("127.0.0.1", "localhost")
    ))?;
    for (email, password) in accounts {
        say(format!("  {email:<26} {password}"))?;
    }
    say("These accounts need no authenticator, which only a demo should allow.")?;
    say(format!("The ledger's key is in {}.", shown(dir, folder::VKEY)))?;
    let approver = format!("{}/approver.key", folder::WORK);
    say(format!("A command waits for the approver, whose key is {}.", shown(dir, &approver)))?;
    say("Press Ctrl-C to stop the console and its sensors.")?;
    let console = tour.stage.console.as_mut().context("no console is running")?;
    process::until_interrupted(|| console.check_running())
}

fn post(client: &Client, path: &str, body: Value) -> Result<Value> {
    client.append(&format!("/api/v1/{path}"), &body, None).with_context(|| format!("POST {path}"))
}

fn field<'a>(answer: &'a Value, name: &'static str) -> Result<&'a str> {
    answer[name].as_str().with_context(|| format!("the answer has no {name}"))
}

//! `sigledger demo --serve`: builds a console with some history, and leaves it running to be
//! explored.

mod context;
mod fleet;
mod people;
mod work;

use anyhow::{Context, Result};
use serde_json::json;
use sigledger_api::Client;

use self::context::Tour;
use super::folder::{self, shell_path};
use super::stage::{Stage, result, say};
use super::story::{self, Step};
use super::{process, signing};

pub(super) fn run(stage: &mut Stage, dir: &std::path::Path) -> Result<()> {
    let opening: &[(&str, Step)] = &story::STEPS[..story::STEPS_BEFORE_REVOCATION];
    say("Playing the demo's story, from the first enrollment to an approved command ...")?;
    stage.quietly(|stage| {
        opening.iter().try_for_each(|(title, step)| step(stage).context(*title))
    })?;

    let [url, api_key] = ["SIGLEDGER_URL", "SIGLEDGER_API_KEY"].map(|name| stage.variable(name));
    let admin = Client::operator(&url, &api_key, None)?;
    let (accounts, on_call_key) = stage.quietly(|stage| people::create(stage, &admin))?;
    let on_call = Client::operator(&url, &on_call_key, None)?;
    let mut tour = Tour { stage, url, admin, on_call, sensors: Vec::new() };
    say("Enrolling a fleet of real sensors ...")?;
    fleet::enroll(&mut tour)?;
    say("Giving them a history ...")?;
    work::roll_out(&mut tour)?;
    work::commands(&mut tour)?;
    fleet::add_problems(&mut tour)?;
    let proposal = fleet::propose_release(&mut tour)?;
    // The first scrub ran before there was any history, and the next is a day away.
    tour.stage.quietly(|stage| stage.run_line("check --dir console"))?;

    // The URL says `localhost` because passkeys do not work on an IP address.
    say(format!(
        "The console is at {}. Sign in as one of these:",
        tour.url.replace("127.0.0.1", "localhost")
    ))?;
    for (email, password) in &accounts {
        say(format!("  {email:<26} {password}"))?;
    }
    say("These accounts need no authenticator, which only a demo should allow.")?;
    say(format!("The ledger's key is in {}.", shell_path(dir, folder::VKEY)))?;
    let approver = format!("{}/approver.key", folder::WORK);
    say(format!("A command waits for the approver, whose key is {}.", shell_path(dir, &approver)))?;
    explain_signing(tour.stage, dir, &proposal)?;
    say("Press Ctrl-C to stop the console and its sensors.")?;
    let accounts =
        accounts.iter().map(|(email, password)| json!({ "email": email, "password": password }));
    result(&json!({ "url": tour.url, "accounts": Vec::from_iter(accounts) }))?;
    let console = tour.stage.console.as_mut().context("no console is running")?;
    process::until_interrupted(|| console.check_running())
}

/// Writes a settings file for each admin who has a signing key, and says how to sign with them.
fn explain_signing(stage: &Stage, dir: &std::path::Path, proposal: &str) -> Result<()> {
    say("Signing is on, and these accounts have no passkey yet. So what gives trust waits as a")?;
    say("proposal, as a release from quarantine does now. Sign as either admin, or as both:")?;
    for admin in [signing::FIRST, signing::SECOND] {
        // A JSON string is a TOML string too.
        let [api_key, key] = ["key", "pem"]
            .map(|kind| json!(stage.path(&format!("{admin}.{kind}")).to_string_lossy()));
        let url = json!(stage.variable("SIGLEDGER_URL"));
        let settings = format!("url = {url}\napi-key-file = {api_key}\nsigning-key = {key}\n");
        std::fs::write(stage.path(&format!("{admin}.toml")), settings)?;
        let file = shell_path(dir, &format!("{}/{admin}.toml", folder::WORK));
        say(format!("  sigledger --config {file} proposal sign {proposal}"))?;
    }
    say("To sign in the browser, add a passkey on the account page, and sign its proposal as both.")
}

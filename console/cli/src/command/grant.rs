//! Signing and revoking a pre-approval.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, value_parser};
use sigledger_api::command::Approval;
use sigledger_core::approval::{GrantClaim, Level, Manifest, RevocationClaim, Terms, Variable};
use sigledger_core::{Id, Timestamp};
use sigledger_runtime::values::quoted;
use sigledger_server::commands::script::{assignment, by_name};

use super::address;
use super::link::Link;
use super::review::Review;
use super::sheet::Sheet;
use super::signer::{Proposal, SignerArgs};
use crate::session::Connection;
use crate::{origin, values};

const DAY: Duration = Duration::from_secs(24 * 60 * 60);

#[derive(Args)]
#[command(after_help = "Examples:
  sigledger command grant \"$LINK\" --key approver.key --runs 10 --pattern 'UNIT=nginx|redis'
  sigledger command grant \"$LINK\" --key second.key --join 9f86d081884c7d65")]
pub(super) struct Grant {
    /// The link of a command from the template, or - to read it from standard input
    link: String,
    /// How many days it lasts
    #[arg(long, value_name = "DAYS", default_value_t = 90, value_parser = lifetime)]
    days: u32,
    /// How many commands it covers
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = value_parser!(u32).range(1..))]
    runs: u32,
    /// What the whole of a variable must match [default: its value in this command, exactly]
    #[arg(long, value_name = "NAME=REGEX", value_parser = assignment)]
    pattern: Vec<(Variable, String)>,
    /// With `output`, the output leaves the sensor with no release
    #[arg(long, default_value = "commands", value_parser = level())]
    level: Level,
    /// Sign the terms that another approver has signed, to make up a quorum
    #[arg(long, value_name = "GRANT_ID", value_parser = address::parse_id)]
    #[arg(conflicts_with_all = ["days", "runs", "pattern", "level"])]
    join: Option<Id>,
    #[command(flatten)]
    signer: SignerArgs,
}

#[derive(Args)]
#[command(after_help = "Examples:
  sigledger command revoke-grant 9f86d081884c7d65 --key approver.key --link \"$LINK\"
  sigledger command revoke-grant 9f86d081884c7d65 --key approver.key \\
    --url https://console.example --sensor 2c26b46b68ffc68f --origin console.example/ledger")]
pub(super) struct Revoke {
    /// The pre-approval's id
    #[arg(value_name = "GRANT_ID", value_parser = address::parse_id)]
    grant: Id,
    /// The link of any command on its sensor, in place of --url, --sensor and --origin
    #[arg(long, required_unless_present = "sensor")]
    link: Option<String>,
    /// The id of its sensor
    #[arg(long, value_name = "ID", value_parser = address::parse_id)]
    sensor: Option<Id>,
    /// The ledger's origin, which --vkey gives too
    #[arg(long, value_parser = origin::parse)]
    origin: Option<String>,
    #[command(flatten)]
    signer: SignerArgs,
}

impl Grant {
    pub(super) fn run(self, connection: Connection) -> Result<()> {
        let Self { link, days, runs, pattern, level, join, signer } = self;
        let signer = signer.load()?;
        Review::open(connection, &link, signer.from.clone(), |session, review| {
            review.check_pinned(signer.key)?;
            let (manifest, origin) = (review.manifest(), &review.view().origin);
            // A pre-approval ends at midnight UTC. A second attempt on the same day therefore signs
            // the same terms, with the same count of runs, and does not create a second
            // pre-approval.
            let today =
                signer.at - Duration::from_millis(signer.at.millis() % (DAY.as_secs() * 1000));
            let own = terms(manifest, pattern, today + DAY * (days + 1), runs, level)?;
            let terms = match &join {
                Some(id) => joined(&review, id, &own)?,
                None => own,
            };
            terms
                .check_patterns()
                .map_err(|violation| anyhow::anyhow!(violation.explanation()))
                .context("each variable needs a --pattern that can be used")?;
            let (id, mut sheet) = (terms.id(), review.sheet());
            describe(&mut sheet, &terms);
            sheet.say(match terms.check_covers(manifest) {
                Ok(()) if review.view().command.bars(&signer.key.id()) => {
                    "Your signature will not count for this command, or any other that you request."
                }
                Ok(()) => "These terms cover this command too: if it is waiting, it will run.",
                Err(_) => "These terms do not cover this command's variables.",
            });
            sheet
                .say("Keep this line. It ends the pre-approval, even when every link has expired:");
            let (url, sensor) = (quoted(&session.url), &terms.sensor);
            // The origin comes from the console. It is printed only if it needs no quoting, so that
            // it cannot pass for part of our own text.
            let named = Some(quoted(origin)).filter(|word| word == origin);
            sheet.say(format!(
                "  sigledger command revoke-grant {id} --url {url} --sensor {sensor} --origin {} \
                 --key FILE",
                named.as_deref().unwrap_or("ORIGIN")
            ));
            let (at, approver, reason) = (signer.at, signer.key.id(), signer.reason.clone());
            let claim = GrantClaim { terms, at, approver, reason };
            let act = format!("grant pre-approval {id}");
            signer.finish(session, sheet, Proposal { claim, origin, wrap: Approval::Grant, act })
        })
    }
}

impl Revoke {
    pub(super) fn run(self, connection: Connection) -> Result<()> {
        let signer = self.signer.load()?;
        let link = self.link.as_deref().map(Link::read).transpose()?;
        connection.keyless(link.as_ref().map(|link| link.url.as_str()), |session| {
            let of_vkey = signer.vkey.as_ref().map(|vkey| vkey.first_origin().to_owned());
            let (sensor, origin) = match (self.sensor, self.origin.clone().or(of_vkey), &link) {
                (Some(sensor), Some(origin), _) => (sensor, origin),
                (None, _, Some(link)) if self.origin.is_none() => {
                    let review = Review::fetch(session, link, signer.from.as_deref())
                        .context("cannot use the link, so give --sensor and --origin as well")?;
                    (review.manifest().sensor.clone(), review.view().origin.clone())
                }
                _ => bail!("give --sensor together with --origin or --vkey"),
            };
            let mut sheet = Sheet::default();
            sheet.fact("Pre-approval", &self.grant);
            sheet.fact("Sensor", &sensor);
            sheet.text("Ledger", &origin);
            let act = format!("revoke pre-approval {}", self.grant);
            let (at, reason) = (signer.at, signer.reason.clone());
            let claim = RevocationClaim { preapproval: self.grant, sensor, seq: None, at, reason };
            let proposal = Proposal { claim, origin: &origin, wrap: Approval::Revocation, act };
            signer.finish(session, sheet, proposal)
        })
    }
}

pub(super) fn level_name(level: Level) -> &'static str {
    match level {
        Level::Commands => "commands",
        Level::Output => "output",
    }
}

fn lifetime(text: &str) -> Result<u32, String> {
    match values::days(text)? {
        days @ 1..=3650 => Ok(days),
        _ => Err("expected from 1 to 3650 days".into()),
    }
}

fn level() -> impl TypedValueParser<Value = Level> {
    PossibleValuesParser::new([Level::Commands, Level::Output].map(level_name))
        .map(|name| if name == level_name(Level::Output) { Level::Output } else { Level::Commands })
}

/// Builds the terms of a new pre-approval for the program in `manifest`. A variable that has no
/// pattern in `given` must have exactly its value in the manifest.
fn terms(
    manifest: &Manifest,
    given: Vec<(Variable, String)>,
    expires_at: Timestamp,
    runs: u32,
    level: Level,
) -> Result<Terms> {
    let template = manifest.template.clone();
    let template = template.context("only a command from a template can be pre-approved")?;
    let mut patterns = by_name(given, "--pattern")?;
    if let Some(name) = patterns.keys().find(|name| !manifest.variables.contains_key(name)) {
        bail!("{template} has no variable {name}");
    }
    for (name, value) in &manifest.variables {
        patterns.entry(name.clone()).or_insert_with(|| regex_lite::escape(value));
    }
    let (sensor, program) = (manifest.sensor.clone(), manifest.program.clone());
    Ok(Terms {
        sensor,
        identity: manifest.identity.clone(),
        template,
        program,
        patterns,
        expires_at,
        runs,
        level,
    })
}

/// Returns the terms of the existing pre-approval `id`, if they name the same sensor, template and
/// program as `shown`.
fn joined(review: &Review, id: &Id, shown: &Terms) -> Result<Terms> {
    let found = review.view().preapprovals.iter().find(|grant| grant.id == *id);
    let terms = &found
        .with_context(|| format!("this template has no pre-approval {id} on this sensor"))?
        .terms;
    ensure!(
        terms.id() == *id,
        "do not trust this console: the terms that it sent for {id} have the id {}",
        terms.id()
    );
    ensure!(
        (&terms.sensor, &terms.identity, &terms.template, &terms.program)
            == (&shown.sensor, &shown.identity, &shown.template, &shown.program),
        "pre-approval {id} is for {} on sensor {}, which is not the program of this link",
        terms.template,
        terms.sensor
    );
    Ok(terms.clone())
}

fn describe(sheet: &mut Sheet, terms: &Terms) {
    let Terms { sensor, identity, template, program: _, patterns, expires_at, runs, level } = terms;
    sheet.say("");
    sheet.say("The script above may run, as shown and without asking you, on these terms:");
    sheet.fact("Pre-approval", terms.id());
    sheet.fact("Sensor", sensor);
    if let Some(identity) = identity {
        sheet.fact("Its new key", identity);
    }
    sheet.fact("Template", template);
    sheet.fact("Until", expires_at);
    sheet.fact("Runs", runs);
    sheet.fact(
        "Level",
        match level {
            Level::Commands => "commands: each output waits for a release",
            Level::Output => "output: it LEAVES THE SENSOR with no release",
        },
    );
    sheet.fact("Patterns", patterns.len());
    for (name, pattern) in patterns {
        sheet.text(&format!("  ${name}"), pattern);
    }
}

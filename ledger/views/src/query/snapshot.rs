//! The query `state`: who and what was trusted at one moment.

use std::fmt;

use serde::Serialize;
use sigledger_core::ledger::Settings;
use sigledger_core::status::TokenStatus;
use sigledger_replay::Report;

use super::facts::facts;
use super::moment::StateCapture;
use super::{At, Facts, Moment, StateAt};
use crate::{Inquiry, Names, Refused};

/// The answer of [`state`]. Its `Display` and serialised forms are the verifier's output.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Snapshot {
    /// The moment that was asked about.
    pub moment: Moment,
    /// Every sensor and request, with its trust, policy and mode.
    pub sensors: Vec<Facts>,
    /// Every policy, with where it was assigned.
    pub policies: Vec<Facts>,
    /// The license that was imported last.
    pub license: Option<Facts>,
    /// Every operator, with their role.
    pub operators: Vec<Facts>,
    /// Every API key.
    pub api_keys: Vec<Facts>,
    /// The tokens that could still be used.
    pub open_tokens: Vec<Facts>,
    /// Every CA.
    pub cas: Vec<Facts>,
    /// Every policy key.
    pub policy_keys: Vec<Facts>,
    /// The ledger, recovery, vendor and code-signing keys that were in force.
    pub keys: Vec<Facts>,
    /// Every identity provider.
    pub providers: Vec<Facts>,
    /// The channels for alerts.
    pub channels: Vec<Facts>,
    /// Every command template.
    pub templates: Vec<Facts>,
    /// Every pre-approval.
    pub preapprovals: Vec<Facts>,
    /// Every command.
    pub commands: Vec<Facts>,
    /// The index of the entry that had turned signing on.
    pub signing_since_entry: Option<u64>,
    /// Every operator's signing key.
    pub signing_keys: Vec<Facts>,
    /// The quorum of each kind of action, if signing was on.
    pub quorums: Vec<Facts>,
    /// The proposals that were waiting for signatures.
    pub waiting_proposals: Vec<Facts>,
    /// The settings that were in force.
    pub settings: Settings,
    /// Whether names conflicted in any letter case.
    pub names_ignore_case: bool,
    /// What an admin had spared, though it would have ended with an operator or an API key.
    pub access_kept: Vec<String>,
    /// What the console had listed as withdrawn, and had yet to end.
    pub access_being_ended: Vec<String>,
    /// The report on the evidence.
    pub evidence: Report,
}

/// Shows the state at one moment. The evidence must be a whole ledger.
pub fn state(inquiry: Inquiry<'_>, at: At) -> Result<Snapshot, Refused> {
    let (names, mut capture) = (Names::of(inquiry.source), StateCapture::new(at));
    let evidence = inquiry.replay(Some("know a state"), |seen| capture.see(seen))?;
    let (state, moment) = capture.finish(evidence.state.as_ref())?;
    let then = StateAt { state: &state, at: moment.at, names: &names };
    let all =
        |kind| -> Vec<_> { then.ids(kind).iter().filter_map(|id| then.facts(kind, id)).collect() };
    let open =
        state.fleet().tokens().filter(|(_, token)| token.status(moment.at) == TokenStatus::Active);
    let proposals = state.signing().open_claims().filter_map(|(id, _)| then.facts("proposal", id));
    let waits = |facts: &Facts| facts.get("status").is_some_and(|status| status == "waiting");
    let keys = [
        ("ledger", Some(state.ledger_key().to_string())),
        ("recovery", Some(state.recovery_key().to_string())),
        ("vendor", state.licensing().vendor_key().map(|key| key.to_string())),
        ("code_signing", state.approvals().code_keys().active().map(|key| key.to_string())),
    ];
    let mut sensors = all("sensor");
    sensors.sort_by_cached_key(|facts| facts.get("name").map(ToString::to_string));
    Ok(Snapshot {
        sensors,
        policies: all("policy"),
        license: all("license").pop(),
        operators: all("operator"),
        api_keys: all("api_key"),
        open_tokens: open.filter_map(|(id, _)| then.facts("token", id)).collect(),
        cas: all("ca"),
        policy_keys: all("policy_key"),
        keys: keys
            .iter()
            .filter_map(|(role, key)| Some(facts!(role: role, key: key.as_ref()?)))
            .collect(),
        providers: all("provider"),
        channels: all("channel"),
        templates: all("template"),
        preapprovals: all("preapproval"),
        commands: all("command"),
        signing_since_entry: state.signing().enabled(),
        signing_keys: all("signing_key"),
        quorums: then.quorums(),
        waiting_proposals: proposals.filter(waits).collect(),
        settings: state.settings().clone(),
        names_ignore_case: state.names_unified(),
        access_kept: then.named(state.access_kept()),
        access_being_ended: then.named(state.access_being_ended()),
        moment,
        evidence,
    })
}

impl fmt::Display for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "State at {}", self.moment)?;
        let settings = serde_json::json!(self.settings);
        let signing = self.signing_since_entry.map(|index| format!("on since entry {index}"));
        let settings: Vec<_> = (settings.as_object().into_iter().flatten())
            .map(|(name, value)| facts!(name: name, value: value))
            .chain([facts!(name: "names_ignore_case", value: self.names_ignore_case.to_string())])
            .chain([facts!(name: "signing", value: signing.as_deref().unwrap_or("off"))])
            .collect();
        let withdrawn = [("kept", &self.access_kept), ("being ended", &self.access_being_ended)];
        let withdrawn: Vec<_> = (withdrawn.into_iter())
            .flat_map(|(status, all)| {
                all.iter().map(move |item| facts!(item: item, status: status))
            })
            .collect();
        let tables: [(_, &[Facts]); 19] = [
            ("Sensors", &self.sensors),
            ("Policies", &self.policies),
            ("License", self.license.as_slice()),
            ("Operators", &self.operators),
            ("API keys", &self.api_keys),
            ("Open tokens", &self.open_tokens),
            ("CAs", &self.cas),
            ("Policy keys", &self.policy_keys),
            ("Keys", &self.keys),
            ("Identity providers", &self.providers),
            ("Alert channels", &self.channels),
            ("Templates", &self.templates),
            ("Pre-approvals", &self.preapprovals),
            ("Commands", &self.commands),
            ("Signing keys", &self.signing_keys),
            ("Quorums", &self.quorums),
            ("Waiting proposals", &self.waiting_proposals),
            ("Withdrawn access", &withdrawn),
            ("Settings", &settings),
        ];
        tables.into_iter().try_for_each(|(title, rows)| table(f, title, rows))?;
        write!(f, "{}", self.evidence.footer())
    }
}

/// Writes a table, without the columns that are empty in every row.
fn table(f: &mut fmt::Formatter<'_>, title: &str, rows: &[Facts]) -> fmt::Result {
    let Some(first) = rows.first() else { return writeln!(f, "{title}: none\n") };
    let mut lines = vec![first.words().map(|(name, _)| name.to_uppercase()).collect::<Vec<_>>()];
    lines.extend(rows.iter().map(|row| row.words().map(|(_, value)| value).collect()));
    let used =
        (0..lines[0].len()).filter(|column| lines[1..].iter().any(|line| line[*column] != "-"));
    let width = |column: usize| lines.iter().map(|line| line[column].chars().count()).max();
    let columns: Vec<_> =
        used.map(|column| (column, width(column).unwrap_or(0).min(200))).collect();
    writeln!(f, "{title}")?;
    for line in &lines {
        let cells = columns.iter().map(|&(column, width)| format!("  {:width$}", line[column]));
        writeln!(f, "{}", cells.collect::<String>().trim_end())?;
    }
    writeln!(f)
}

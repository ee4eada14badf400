//! How an entry looks in a list: an icon for its kind, and a tone for its weight.

use sigledger_core::Entry;
use sigledger_core::approval::{self, CommandExecuted, Outcome};
use sigledger_core::fleet::Stage;
use sigledger_core::ledger::ConsoleStarted;
use sigledger_core::meaning::Severity;
use sigledger_core::policy::PolicyApplied;

use crate::pages::kit::{Icon, Tone};
use crate::pages::visitor::Visitor;

/// The picture for an entry's kind.
pub fn icon(entry: &Entry) -> Icon {
    match entry.event().name().split_once('.').unwrap_or_default() {
        ("sensor", "revoked") | ("enrollment", "denied") | ("access", "refused") => Icon::Block,
        ("sensor", "quarantined") => Icon::Pause,
        ("sensor", "renewal_requested" | "renewed") => Icon::Renew,
        ("sensor", "labeled") => Icon::Label,
        ("sensor", "certificate_activated") | ("ca" | "license", _) => Icon::Certificate,
        (_, "erased") => Icon::Trash,
        ("sensor" | "enrollment", _) => Icon::Sensor,
        ("token", _) => Icon::Token,
        ("policy", _) => Icon::Document,
        ("enforcement" | "signing" | "approver" | "preapproval", _) => Icon::Shield,
        ("command" | "output" | "template", _) => Icon::Command,
        ("operator", _) => Icon::Person,
        ("provider" | "access", _) => Icon::Lock,
        ("alert" | "channel", _) => Icon::Bell,
        ("export", _) => Icon::Download,
        ("settings", _) => Icon::Settings,
        ("clock", _) => Icon::Clock,
        ("console" | "event", _) => Icon::Activity,
        ("reason" | "proposal", _) => Icon::Edit,
        ("ledger", "key_rotated") => Icon::Key,
        (family, _) if family.ends_with("_key") => Icon::Key,
        _ => Icon::Ledger,
    }
}

/// How good or bad the thing is that an entry records. A request has the tone `Waiting` only for as
/// long as it waits.
pub fn tone(visitor: &Visitor, entry: &Entry) -> Tone {
    let (event, state, id) = (entry.event(), visitor.view.state(), entry.body().subject.id());
    if let Some(CommandExecuted { statements: [ran] }) = event.get() {
        let ran = ran.unverified();
        return match (ran.outcome, ran.exit_code, &ran.against_policy) {
            (Outcome::Exited, Some(0), None) => Tone::Good,
            (Outcome::Exited, Some(0), Some(_)) | (Outcome::Unknown, ..) => Tone::Warning,
            _ => Tone::Bad,
        };
    }
    if let Some(PolicyApplied { statements: [applied] }) = event.get() {
        return match (applied.unverified().unsigned, applied.unverified().assignment) {
            (Some(_), _) => Tone::Warning,
            (None, Some(_)) => Tone::Good,
            (None, None) => Tone::Neutral,
        };
    }
    let sensor_waits =
        || state.fleet().sensor(&id).is_some_and(|sensor| sensor.stage == Stage::Pending);
    let command_waits = || {
        state.approvals().command(&id).is_some_and(|command| {
            command.stage == approval::Stage::Waiting && !command.has_expired(visitor.now())
        })
    };
    match event.name() {
        _ if event.info().is_refusal => Tone::Bad,
        "sensor.revoked" | "access.compromised" => Tone::Bad,
        _ if event.severity() == Severity::Serious => Tone::Warning,
        _ if event.get::<ConsoleStarted>().is_some_and(|start| start.after_crash) => Tone::Warning,
        "enrollment.requested" if sensor_waits() => Tone::Waiting,
        "command.requested" if command_waits() => Tone::Waiting,
        "enrollment.approved"
        | "sensor.enrolled"
        | "sensor.reenrolled"
        | "sensor.renewed"
        | "sensor.certificate_activated"
        | "sensor.released"
        | "command.approved" => Tone::Good,
        _ => Tone::Neutral,
    }
}

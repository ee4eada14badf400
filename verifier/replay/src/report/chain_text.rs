//! The text form of a command's chain.

use std::fmt::{self, Display, Formatter};

use sigledger_core::approval::{ExecutedClaim, Outcome};
use sigledger_core::text::visible;

use super::{Blobs, Chain, Step};
use crate::Status;

impl Display for Chain {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut steps: Vec<_> = self.signatures.iter().chain(&self.unsigned).collect();
        steps.sort_by_key(|step| step.index);
        match self.stage {
            _ if steps.is_empty() => writeln!(f, "Command {}: no entry was found", self.id),
            Some(stage) => writeln!(f, "Command {}: {stage}", self.id),
            None => writeln!(f, "Command {}", self.id),
        }?;
        let passed = |kind| {
            let first = steps.iter().find(|step| step.kind == kind);
            first.is_some_and(|step| step.result == Status::Ok)
        };
        let mut row = |from, name: &str, value: &dyn Display| {
            let caveat = if passed(from) { "" } else { "(unproven) " };
            writeln!(f, "  {name:<12} {caveat}{}", visible(&value.to_string()))
        };
        if let (Some(manifest), Some(digest)) = (&self.manifest, self.manifest_digest) {
            let mut row = |name, value: &dyn Display| row("command.requested", name, value);
            let (program, blob) = (&manifest.program, blobs(self.script_blobs, 1));
            let (user, seconds) = (&program.user, program.timeout_seconds);
            match &self.sensor_name {
                Some(name) => row("sensor", &format!("{name} ({})", manifest.sensor)),
                None => row("sensor", &manifest.sensor),
            }?;
            manifest.identity.iter().try_for_each(|identity| row("identity", identity))?;
            row("manifest", &digest)?;
            manifest.template.iter().try_for_each(|template| row("template", template))?;
            row("program", &format!("{} as {user}, for at most {seconds} s", program.interpreter))?;
            row("script", &format!("{}, blob {blob}", program.script))?;
            for (name, value) in &manifest.variables {
                row("variable", &format!("{name}={value:?}"))?;
            }
        }
        if let Some(execution) = &self.execution {
            row("command.executed", "outcome", &outcome(execution))?;
            if let Some(reason) = &execution.against_policy {
                row("command.executed", "policy", &format!("would have blocked it: {reason}"))?;
            }
            if steps.iter().any(|step| step.kind == "output.delivered") {
                let blobs = blobs(self.output_blobs, 2);
                row("output.delivered", "output", &format!("delivered, blobs {blobs}"))?;
            } else {
                let output = if execution.output.is_some() { "not delivered" } else { "none" };
                row("command.executed", "output", &output)?;
            }
        }
        steps.iter().try_for_each(|step| writeln!(f, "{step}"))
    }
}

impl Display for Step {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mark = match self.result {
            Status::Ok if self.signed.is_some() => "[OK]",
            Status::Ok => "[NOTE]",
            Status::Failed => "[FAIL]",
            Status::Unfinished | Status::Skipped => "[--]",
        };
        write!(f, "{mark:<6} entry {}: {}", self.index, self.what)?;
        let signer = match self.kind {
            "command.requested" => "code-signing key",
            "command.executed" | "command.refused" => "sensor",
            _ => "approver",
        };
        match (&self.signed, &self.actor) {
            (Some(signed), _) => {
                let name = self.actor_name.as_ref().map(|name| format!(" ({})", visible(name)));
                write!(f, ", by {signer} {}{}", signed.fingerprint, name.unwrap_or_default())
            }
            (None, Some(actor)) => match &self.actor_name {
                Some(name) => write!(f, ", the unsigned word of {name}"),
                None => write!(f, ", the unsigned word of {actor}"),
            },
            (None, None) => write!(f, ", unsigned"),
        }?;
        match (self.result, &self.rule) {
            (_, Some(rule)) => write!(f, ": {rule}"),
            (Status::Unfinished, _) => write!(f, ": not judged"),
            _ => Ok(()),
        }?;
        // The reason is quoted on a line of its own, so that it cannot pass for the verifier's
        // words.
        let reason = self.reason.as_ref().map(|reason| format!("{:?}", reason.as_str()));
        reason.iter().try_for_each(|reason| write!(f, "\n         reason {}", visible(reason)))
    }
}

fn outcome(execution: &ExecutedClaim) -> String {
    let how = match execution.outcome {
        Outcome::Exited => "exited",
        Outcome::Signaled => "ended by a signal",
        Outcome::TimedOut => "timed out",
        Outcome::Unknown => "outcome unknown",
    };
    let code = execution.exit_code.map(|code| format!(" with code {code}")).unwrap_or_default();
    let cut = if execution.truncated { ", output truncated" } else { "" };
    format!("{how}{code}{cut}; started at {}", execution.at)
}

/// Says whether an entry's blobs were checked. `all` is the number of blobs that the entry names.
fn blobs(blobs: Option<Blobs>, all: u64) -> String {
    match blobs.unwrap_or_default() {
        Blobs { checked: 0, withheld: 0 } => "not checked".to_owned(),
        Blobs { checked, .. } if checked == all => "checked".to_owned(),
        Blobs { withheld, .. } if withheld == all => "withheld from this evidence".to_owned(),
        Blobs { checked, withheld } => format!("{checked} checked, {withheld} withheld"),
    }
}

//! How far a command has come, and how it ended.

use sigledger_api::command::CommandView;
use sigledger_core::approval::{ExecutedClaim, Outcome};
use sigledger_core::status::CommandStatus;
use sigledger_core::{Entry, Id};
use sigledger_runtime::http::{Answer, entry_at};
use sigledger_runtime::pages::kit::{Block, Text, Tone};
use sigledger_store::{Query, Term, View};

use super::manifest::prose;
use crate::commands::script::shown;

const MAX_ENTRIES: usize = 200;

/// A command's status as the pages put it.
pub(super) struct Summary {
    tone: Tone,
    label: &'static str,
    headline: &'static str,
    meaning: Text,
    result: Option<Text>,
}

impl Summary {
    pub(super) fn of(command: &CommandView) -> Self {
        use CommandStatus::*;
        use Tone::{Bad, Good, Neutral, Waiting, Warning};
        let is_withdrawn = command.rejection.as_ref().is_some_and(|veto| veto.approver.is_none());
        #[rustfmt::skip]
        let (mut tone, mut label, mut headline, meaning) = match command.status {
            AwaitingApproval => (Waiting, "awaiting approval", "Waiting for approval", "Nothing runs until it is approved."),
            Approved => (Waiting, "approved", "Waiting for the sensor", "It runs when the sensor asks for work, unless it expires first."),
            Dispatched => (Waiting, "sent", "Sent to the sensor", "It has no result yet, and can no longer be withdrawn."),
            AwaitingRelease => (Waiting, "awaiting release", "Waiting for release", "The output stays on the host until it is released."),
            Released => (Waiting, "released", "Waiting for the output", "The sensor has yet to hand the output over."),
            Delivered => (Good, "delivered", "The command succeeded", "Its output has been delivered."),
            Executed => (Good, "ended", "The command succeeded", "There is no output to release."),
            Withheld => (Warning, "withheld", "The output was withheld", "The output will not leave the host."),
            Rejected if is_withdrawn => (Neutral, "withdrawn", "The command was withdrawn", "It will not run."),
            Rejected => (Bad, "rejected", "The command was rejected", "It will not run."),
            Refused => (Bad, "refused", "The sensor refused the command", "It did not run."),
            Expired => (Neutral, "expired", "The command expired", "It was not sent to its sensor in time, and will not run."),
            CannotRun => (Warning, "cannot run", "The command cannot run", "It will not run."),
        };
        let mut meaning = Text::plain(meaning);
        if let Some(blocked) = command.blocked {
            (tone, meaning) = (Warning, shown::blocked(command.status, blocked).into());
            (label, headline) = match command.status {
                CannotRun => (label, headline),
                Executed => ("output out of reach", "The output is out of reach"),
                Dispatched if blocked.is_final() => ("no result", "The result is unknown"),
                _ => ("on hold", "The command is on hold"),
            };
        }
        if let Some(claim) = command.result.as_ref().filter(|_| tone == Good) {
            tone = result_tone(claim);
            (label, headline) = match claim.outcome {
                _ if tone == Good => (label, headline),
                Outcome::Unknown => ("result unknown", "The result is unknown"),
                Outcome::TimedOut => ("failed", "The command timed out"),
                Outcome::Exited | Outcome::Signaled => ("failed", "The command failed"),
            };
        }
        let because = command.reason.as_ref().map(|why| Text::muted("Reason: ") + prose(why));
        let meaning = meaning.then(because.unwrap_or_default());
        Self { tone, label, headline, meaning, result: command.result.as_ref().map(result_badge) }
    }

    pub(super) fn badge(&self) -> Text {
        Text::badge(self.tone, self.label)
    }

    /// The status, the result and what they mean, in little room.
    pub(super) fn line(self) -> Block {
        let parts = [Some(self.badge()), self.result, Some(self.meaning)];
        Block::text(Text::join(parts.into_iter().flatten(), " "))
    }

    pub(super) fn banner(self) -> Block {
        let text = Text::join(self.result.into_iter().chain([self.meaning]), " ");
        Block::banner(self.tone, self.headline, text)
    }
}

/// Returns the tone of a result. Only a script that exited by itself with code 0 has succeeded.
pub(super) fn result_tone(claim: &ExecutedClaim) -> Tone {
    match (claim.outcome, claim.exit_code) {
        (Outcome::Exited, Some(0)) => Tone::Good,
        (Outcome::Unknown, _) => Tone::Warning,
        _ => Tone::Bad,
    }
}

pub(super) fn result_badge(claim: &ExecutedClaim) -> Text {
    Text::badge(result_tone(claim), shown::outcome(claim))
}

/// Shows the result that the sensor signed.
pub(super) fn result(claim: &ExecutedClaim) -> Block {
    let facts = Block::known([
        ("Result", Some(result_badge(claim))),
        ("Started", Some(claim.at.into())),
        ("Output", claim.truncated.then(|| Text::badge(Tone::Warning, "cut short"))),
        ("Against policy", claim.against_policy.as_ref().map(prose)),
        ("Stdout digest", claim.output.map(|output| Text::code(output.stdout))),
        ("Stderr digest", claim.output.map(|output| Text::code(output.stderr))),
    ]);
    Block::card("What the sensor signed", [facts])
}

/// Returns the entries about a command, oldest first.
pub(super) fn history(view: &View, command: &Id) -> Answer<Vec<Entry>> {
    let filters = vec![vec![Term::Subject(format!("command:{command}"))]];
    let found = view.search(&Query { filters, limit: MAX_ENTRIES, ..Query::default() })?;
    found.into_iter().map(|index| entry_at(view, index)).collect()
}

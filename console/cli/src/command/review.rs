//! Fetches the command behind an approver's link, and checks it on the approver's own machine.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use sigledger_api::command::{ApprovalView, CLOCK_SKEW, CommandView};
use sigledger_core::approval::{Decision, ExecutedClaim, MAX_APPROVAL_TIME, Manifest, Program};
use sigledger_core::{Digest, Id, PublicKey, Reason, json, text};
use sigledger_host as host;
use sigledger_runtime::values::span;
use sigledger_server::commands::script::shown;

use super::executed;
use super::link::Link;
use super::sheet::Sheet;
use crate::output::{self, time};
use crate::session::{Connection, Session};

/// The size limit of a saved answer. It fits the largest script, however its JSON is escaped and
/// encoded.
const MAX_SAVED_BYTES: u64 = 16 << 20;

/// A command whose script, manifest, digest and result have been checked against one another and
/// against the link.
pub(super) struct Review {
    view: ApprovalView,
}

/// Runs `sigledger command review`, which shows a command and signs nothing.
pub(super) fn run(connection: Connection, link: &str) -> Result<()> {
    Review::open(connection, link, None, |session, review| match session.json {
        true => output::json(&review.view),
        false => review.sheet().print(false),
    })
}

impl Review {
    /// Fetches and checks the command behind `link`, and passes it to `command` along with a
    /// session on the console that the link names.
    pub(super) fn open(
        connection: Connection,
        link: &str,
        from: Option<PathBuf>,
        command: impl FnOnce(&Session, Self) -> Result<()>,
    ) -> Result<()> {
        let link = Link::read(link)?;
        connection.keyless(Some(&link.url), |session| {
            command(session, Self::fetch(session, &link, from.as_deref())?)
        })
    }

    /// Fetches the command from the console, or reads it from the saved answer `from`. Either way
    /// it is checked against the link.
    pub(super) fn fetch(session: &Session, link: &Link, from: Option<&Path>) -> Result<Self> {
        let view = match from {
            Some(file) => read(file).with_context(|| {
                format!("cannot use {}; save it again from the link's page", file.display())
            })?,
            None => session.client.get(&link.path, &())?,
        };
        Self::check(view, link).context("do not trust this console; nothing was signed")
    }

    fn check(mut view: ApprovalView, link: &Link) -> Result<Self> {
        let CommandView { id, manifest, manifest_digest, .. } = &view.command;
        for found in [&manifest.command, id] {
            ensure!(
                *found == link.command,
                "the link is for command {}, and the console sent command {found}",
                link.command
            );
        }
        check_script(&manifest.program, view.script.as_bytes())?;
        let digest = manifest.digest(&view.origin);
        ensure!(
            digest == *manifest_digest,
            "the manifest's digest is {digest}, and the console says {manifest_digest}"
        );
        ensure!(
            digest == link.manifest,
            "the link is for the manifest {}, and the console sent {digest}",
            link.manifest
        );
        ensure!(
            manifest.expires_at <= host::now() + MAX_APPROVAL_TIME + CLOCK_SKEW,
            "the command could run until {}, which by this machine's clock is over 7 days away",
            manifest.expires_at
        );
        let signed = view.executed.as_ref();
        let signed = signed.map(|receipt| executed::check(&receipt.entry, manifest, &view.origin));
        view.command.result = signed.transpose()?;
        Ok(Self { view })
    }

    pub(super) fn view(&self) -> &ApprovalView {
        &self.view
    }

    pub(super) fn manifest(&self) -> &Manifest {
        &self.view.command.manifest
    }

    /// Returns the result that the sensor signed, if the command has run.
    pub(super) fn executed(&self) -> Option<&ExecutedClaim> {
        self.view.command.result.as_ref()
    }

    /// Fails if the console says that `key` is not pinned on the sensor. This only saves the
    /// approver from signing in vain: the sensor makes the check that counts.
    pub(super) fn check_pinned(&self, key: PublicKey) -> Result<()> {
        ensure!(
            self.view.approvers.keys.contains(&key),
            "key {} is not pinned on sensor {}, as far as the console knows; its host pins a key \
             with `sigledger-sensor pin`",
            key.id(),
            output::named(self.view.command.sensor_name.as_ref(), &self.manifest().sensor)
        );
        Ok(())
    }

    /// Fails if the decision would allow a command that the console says is blocked for good, or was
    /// requested by the owner of `key`.
    pub(super) fn check_not_in_vain(&self, decision: Decision, key: PublicKey) -> Result<()> {
        let command = &self.view.command;
        match (command.blocked, &command.barred) {
            _ if decision == Decision::Reject => Ok(()),
            (Some(blocked), _) if blocked.is_final() => {
                bail!("{} Nothing was signed.", shown::blocked(command.status, blocked))
            }
            (_, Some(barred)) if command.bars(&key.id()) => bail!(
                "You requested this command, so someone else must decide. Nothing was signed. Ask {}.",
                text::visible(&barred.ask)
            ),
            _ => Ok(()),
        }
    }

    pub(super) fn sheet(&self) -> Sheet {
        let ApprovalView { origin, command, script, approvers, .. } = &self.view;
        let mut sheet = Sheet::default();
        sheet.say("The console says, and nobody signs:");
        progress(&mut sheet, command);
        sheet.fact("Quorum", format!("{} of {} keys", approvers.quorum, approvers.keys.len()));
        for grant in &self.view.preapprovals {
            sheet.text("Pre-approval", format!("{} {}", grant.id, grant.status));
        }
        sheet.say("");
        sheet.say("The manifest, with both digests recomputed here:");
        sheet.text("Ledger", origin);
        request(&mut sheet, command, Ok(script));
        if let Some(claim) = self.executed() {
            sheet.say("");
            sheet.say("The sensor signed this, and its signature holds:");
            executed::describe(&mut sheet, claim);
        }
        sheet
    }
}

fn read(file: &Path) -> Result<ApprovalView> {
    let mut bytes = Vec::new();
    File::open(file)?.take(MAX_SAVED_BYTES).read_to_end(&mut bytes)?;
    Ok(json::read(text::decode(&bytes)?.trim().as_bytes())?)
}

pub(super) fn check_script(program: &Program, script: &[u8]) -> Result<()> {
    let (expected, found) = (program.script, Digest::of(script));
    ensure!(
        found == expected,
        "the script that the console sent has the digest {found}, and should have {expected}"
    );
    Ok(())
}

/// Adds the command's status, and who decided what, to the sheet.
pub(super) fn progress(sheet: &mut Sheet, command: &CommandView) {
    sheet.text("Status", command.status);
    if let Some(blocked) = command.blocked {
        sheet.fact("Blocked", shown::blocked(command.status, blocked));
    }
    if let Some(reason) = &command.reason {
        sheet.text("Because", reason);
    }
    if let Some(name) = &command.sensor_name {
        sheet.text("Sensor's name", name);
    }
    sheet.fact("Requested", format!("{} (entry {})", time(command.requested_at), command.index));
    let steps = [
        ("Approval", &command.approvals, "Rejection", &command.rejection),
        ("Release", &command.releases, "Withheld by", &command.withholding),
    ];
    let mut decided = |label, approver: Option<&Id>, otherwise, index: u64| {
        let who = approver.map_or(otherwise, Id::as_str);
        match approver.and_then(|id| command.approver_names.get(id)) {
            Some(name) => sheet.text(label, format!("{name} ({who}, entry {index})")),
            None => sheet.fact(label, format!("{who} (entry {index})")),
        }
    };
    for (label, all, veto_label, veto) in steps {
        for signed in all {
            decided(label, signed.approver.as_ref(), "an operator", signed.index);
        }
        if let Some(veto) = veto {
            decided(veto_label, veto.approver.as_ref(), "an operator or the console", veto.index);
        }
    }
}

/// Adds every field of the manifest, and the script, to the sheet.
pub(super) fn request(sheet: &mut Sheet, view: &CommandView, script: Result<&str, &String>) {
    // With no `..`, so that a new field cannot go unshown.
    let Manifest {
        command,
        sensor,
        identity,
        program: runs,
        variables,
        expires_at,
        template,
        reason,
        data_access,
        side_effects,
    } = &view.manifest;
    sheet.fact("Command", command);
    sheet.fact("Sensor", sensor);
    if let Some(identity) = identity {
        sheet.fact("Its new key", identity);
    }
    sheet.fact("Template", template.as_ref().map_or("none".into(), ToString::to_string));
    sheet.fact("Expires", expires_at);
    sheet.text("Reason", reason);
    program(sheet, runs, data_access.as_ref(), side_effects.as_ref());
    sheet.fact("Manifest digest", view.manifest_digest);
    sheet.fact("Variables", variables.len());
    for (name, value) in variables {
        sheet.text(&format!("  ${name}"), value);
    }
    sheet.script(script);
}

/// Adds to the sheet how a script runs, and what its author declares that it reads and changes.
pub(super) fn program(
    sheet: &mut Sheet,
    Program { script, interpreter, user, timeout_seconds }: &Program,
    data_access: Option<&Reason>,
    side_effects: Option<&Reason>,
) {
    for (label, declared) in [("Data access", data_access), ("Side effects", side_effects)] {
        match declared {
            Some(text) => sheet.text(label, text),
            None => sheet.fact(label, "not declared"),
        }
    }
    sheet.fact("Interpreter", interpreter);
    sheet.fact("Runs as", user);
    sheet.fact("Timeout", span(*timeout_seconds));
    sheet.fact("Script digest", script);
}

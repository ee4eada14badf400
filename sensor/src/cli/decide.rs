//! `pin`, `unpin`, `quorum`, `operator-only`, `self-approval` and `revoke-grant`.

use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};
use sigledger_core::{Id, Name, PublicKey, spelling, text};
use sigledger_host as host;

use super::print::Printer;
use crate::command::{Approver, Decision, LockedDecisions};
use crate::state::{Folder, State};

/// The first base64 characters of an Ed25519 private key in PKCS#8, in versions 1 and 2.
const PRIVATE: [&str; 2] = ["MC4CAQAwBQYDK2Vw", "MFECAQEwBQYDK2Vw"];
/// The first base64 characters of an Ed25519 public key in DER.
const PUBLIC: &str = "MCowBQYDK2VwAyEA";

/// Makes one change to the host's decisions, under their lock.
pub(super) struct DecisionEditor<'a> {
    state: &'a State,
    locked: LockedDecisions,
    printer: Printer,
}

impl<'a> DecisionEditor<'a> {
    pub(super) fn open(folder: &Folder, state: &'a State, printer: Printer) -> Result<Self> {
        let (path, owner) = (folder.path().display(), folder.path().metadata()?.uid());
        ensure!(
            owner == rustix::process::geteuid().as_raw(),
            "{path} belongs to user {owner}; run this as that user, so that the sensor can read it"
        );
        Ok(Self {
            state,
            printer,
            locked: folder.command_store(state).lock_decisions(&state.commands)?,
        })
    }

    pub(super) fn pin(mut self, key: PublicKey, name: Option<Name>) -> Result<()> {
        let (Self { state, locked, printer }, id) = (&self, key.id());
        ensure!(key.is_strong(), "key {id} is weak, or is no Ed25519 public key; make a new one");
        let code_keys = state.commands.trust.code_keys(&state.checker(None))?;
        for (is_taken, whose) in [
            (key == state.ledger.vkey.public(), "the ledger's key"),
            (
                state.ledger.retired.iter().any(|old| old.public() == key),
                "a retired key of the ledger",
            ),
            (key == state.identity.key.public(), "this sensor's own key"),
            (code_keys.iter().any(|(_, code)| code == key), "the console's code-signing key"),
        ] {
            ensure!(!is_taken, "key {id} is {whose}; an approver makes a key of their own");
        }
        ensure!(
            !locked.decisions.was_unpinned(key),
            "key {id} was unpinned, and cannot come back; the approver needs a new key"
        );
        if let Some(pinned) = locked.decisions.approvers().find(|pinned| pinned.key == key) {
            printer.result(
                &describe(pinned, false),
                format_args!("{pinned} is pinned already. Nothing changed."),
            );
            return Ok(());
        }
        let pinned = locked.decisions.approvers();
        if let Some(other) = name.as_ref().and_then(|name| last_named(name.as_str(), pinned)) {
            bail!("{other} has that name; choose another");
        }
        let approver = Approver { key, name };
        self.locked.decide(Decision::Pin(approver.clone()))?;
        self.printer.result(
            &describe(&approver, true),
            format_args!("Pinned {approver}.\nFingerprint: {}", key.fingerprint()),
        );
        self.warn_if_short();
        Ok(())
    }

    /// Unpins each approver, and prints each once that is on disk.
    pub(super) fn unpin(mut self, approvers: &[Approver]) -> Result<()> {
        for approver in approvers {
            if self.locked.decisions.was_unpinned(approver.key) {
                let words = format!("{approver} is unpinned already. Nothing changed.");
                self.printer.result(&describe(approver, false), words);
                continue;
            }
            self.locked
                .decide(Decision::Unpin(approver.key))
                .with_context(|| format!("stopped at {approver}"))?;
            self.printer.result(&describe(approver, true), format_args!("Unpinned {approver}."));
        }
        self.warn_if_short();
        Ok(())
    }

    pub(super) fn set(mut self, quorum: Option<u32>, operator_only: Option<bool>) -> Result<()> {
        let old = (self.locked.decisions.quorum(), self.locked.decisions.operator_only());
        let (quorum, operator_only) = (quorum.unwrap_or(old.0), operator_only.unwrap_or(old.1));
        let changed = (quorum, operator_only) != old;
        if changed {
            self.locked.decide(Decision::Quorum { quorum, operator_only })?;
        }
        let switch = if operator_only { "on" } else { "off" };
        let fields =
            json!({ "quorum": quorum, "operator_only": operator_only, "changed": changed });
        self.printer.result(
            &fields,
            format_args!("The quorum is {quorum}, and operator-only approval is {switch}."),
        );
        self.warn_if_short();
        Ok(())
    }

    pub(super) fn set_self_approval(mut self, allowed: bool) -> Result<()> {
        let changed = allowed != self.locked.decisions.self_approval();
        if changed {
            self.locked.decide(Decision::SelfApproval(allowed))?;
        }
        let words = match allowed {
            true => "Self-approval is on: one person may request a command and approve it.",
            false => "Self-approval is off: the person who requests a command cannot approve it.",
        };
        self.printer.result(&json!({ "self_approval": allowed, "changed": changed }), words);
        Ok(())
    }

    /// Revokes each pre-approval, and prints each once that is on disk.
    pub(super) fn revoke(mut self, grants: &[Id]) -> Result<()> {
        // Any id may be revoked, because the sensor may not hear of a pre-approval until a command
        // uses it.
        for grant in grants {
            let digits = grant.as_str().bytes().all(|b| matches!(b, b'0'..=b'9' | b'a'..=b'f'));
            ensure!(
                digits && grant.as_str().len() == 16,
                "{grant} is not the id of a pre-approval, which is 16 lower-case hex digits"
            );
        }
        for grant in grants {
            let changed = !self.locked.decisions.has_revoked(grant);
            if changed {
                self.locked
                    .decide(Decision::Revoke { grant: grant.clone(), at: host::now() })
                    .with_context(|| format!("stopped at {grant}"))?;
            }
            let words = format!(
                "Pre-approval {grant} is revoked on this host. Any id is taken, so check it for a slip."
            );
            self.printer.result(&json!({ "id": grant, "changed": changed }), words);
        }
        Ok(())
    }

    fn warn_if_short(&self) {
        let decisions = &self.locked.decisions;
        let (pinned, quorum) = (decisions.approvers().count(), decisions.quorum());
        let warning = if decisions.operator_only() {
            "whoever controls the console can run any command here, and read its output".into()
        } else if pinned < quorum as usize {
            format!(
                "nothing can run: the quorum is {quorum}, and the number of pinned keys is {pinned}"
            )
        } else {
            return;
        };
        let _ = writeln!(io::stderr(), "warning: {warning}");
    }
}

/// Returns an approver as JSON, with whether the command changed anything about them.
fn describe(Approver { key, name }: &Approver, changed: bool) -> Value {
    json!({ "id": key.id(), "name": name, "key": key, "fingerprint": key.fingerprint(), "changed": changed })
}

/// Finds the approver with this id, name or key file. If two have had the same name, it returns the
/// later one.
pub(super) fn find(folder: &Folder, state: &State, given: &str) -> Result<Approver> {
    let decisions = folder.command_store(state).decisions(&state.commands)?;
    let last_pinned = |is: &dyn Fn(&Approver) -> bool| {
        decisions.ever_pinned().filter(|approver| is(approver)).last()
    };
    let mut found = last_pinned(&|approver| approver.key.id().as_str() == given)
        .or_else(|| last_named(given, decisions.ever_pinned()));
    if found.is_none() && (given == "-" || Path::new(given).exists()) {
        let key = read_key(Path::new(given))?;
        found = last_pinned(&|approver| approver.key == key);
    }
    let unknown = || format!("{given} is no approver here; `sigledger-sensor status` lists them");
    found.cloned().with_context(unknown)
}

fn last_named<'a>(name: &str, among: impl Iterator<Item = &'a Approver>) -> Option<&'a Approver> {
    spelling::named(name, among, |approver| Some(approver.name.as_ref()?.as_str())).pop()
}

/// Reads an approver's public key. No error quotes the file, which may hold a secret.
pub(super) fn read_key(path: &Path) -> Result<PublicKey> {
    let shown = path.display();
    let text = host::read_text(path).with_context(|| format!("cannot read {shown}"))?;
    let word = zeroize::Zeroizing::new(text::word(&text));
    ensure!(
        !word.contains("PRIVATEKEY") && !PRIVATE.iter().any(|start| word.contains(start)),
        "{shown} holds a private key, which must stay with its approver; pin the public key, which \
         `ssh-keygen -y` or `openssl pkey -pubout` writes"
    );
    if let Some(key) = PublicKey::from_openssh(&text) {
        return key.with_context(|| format!("cannot use {shown}"));
    }
    ensure!(
        word.matches("-----BEGIN").count() < 2,
        "{shown} holds several keys; pin one at a time"
    );
    let key = if word.contains("-----BEGIN") {
        PublicKey::from_pem(&text)
    } else if word.starts_with(PUBLIC) {
        PublicKey::from_pem(&format!("-----BEGIN PUBLIC KEY-----{}-----END PUBLIC KEY-----", *word))
    } else {
        word.parse()
    };
    key.ok().with_context(|| {
        format!("{shown} holds no Ed25519 public key: expected a line that starts with ssh-ed25519, a PUBLIC KEY block, or 32 bytes in base64")
    })
}

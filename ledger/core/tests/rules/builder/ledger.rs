//! Entries about the ledger's keys and its evidence.

use serde_json::{Value, json};
use sigledger_core::LedgerKey;

use super::{ADMIN, CONSOLE, DAY, LEDGER, Ledger, ledger_key, secret, statement, with};

impl Ledger {
    /// Returns the key that signs the checkpoint of `size` entries. It also signs the next entry,
    /// unless that entry is a recovery.
    pub(crate) fn key_at(&self, size: u64) -> &LedgerKey {
        self.retired.iter().find(|(index, _)| *index >= size).map_or(&self.key, |(_, key)| key)
    }

    /// Rotates to the ledger key `name`.
    pub(crate) fn rotate_key(&mut self, name: &str) -> &mut Self {
        self.rotate_key_with(name, name, json!({}))
    }

    /// Like [`Self::rotate_key`], with a chosen signer and changes to the statement's claim.
    pub(crate) fn rotate_key_with(
        &mut self,
        name: &str,
        signer: &str,
        changes: Value,
    ) -> &mut Self {
        let next = ledger_key(name);
        let claim = json!({"previous": self.key.vkey(), "ledger_key": next.vkey(), "recovery_key": self.recovery_key()});
        let statement = statement(signer, "ledger.succession", with(claim, changes));
        let data = json!({"statements": [statement], "overlap_until": self.after(DAY)});
        self.add(ADMIN, "ledger.key_rotated", LEDGER, data);
        self.retired.push((self.size() - 1, std::mem::replace(&mut self.key, next)));
        self
    }

    /// Returns the recovery key that is in force.
    pub(super) fn recovery_key(&self) -> Value {
        let mut named = self.bodies().filter_map(|body| match body["type"].as_str()? {
            "ledger.created" => Some(body["data"]["recovery_key"].clone()),
            "recovery_key.rotated" => Some(body["data"]["statements"][1]["key"].clone()),
            _ => None,
        });
        named.next_back().unwrap()
    }

    /// Replaces the recovery key `old` with `new`.
    pub(crate) fn hand_over(&mut self, old: &str, new: &str) -> &mut Self {
        self.hand_over_with([old, new], [json!({}), json!({})])
    }

    /// Like [`Self::hand_over`], with changes to the claim that each key signs.
    pub(crate) fn hand_over_with(&mut self, keys: [&str; 2], changes: [Value; 2]) -> &mut Self {
        let [previous, next] = keys.map(|name| secret(name).public());
        let claim = json!({"previous": previous, "recovery_key": next});
        let sign =
            |(key, changes)| statement(key, "recovery_key.handover", with(claim.clone(), changes));
        let statements: Vec<_> = keys.into_iter().zip(changes).map(sign).collect();
        self.add(ADMIN, "recovery_key.rotated", LEDGER, json!({"statements": statements}))
    }

    /// Uses the recovery key to introduce the ledger key `name`.
    pub(crate) fn recover_ledger(&mut self, name: &str) -> &mut Self {
        self.recover_ledger_with(name, "recovery", json!({}))
    }

    /// Like [`Self::recover_ledger`], with a chosen signer and changes to the statement's claim.
    pub(crate) fn recover_ledger_with(
        &mut self,
        name: &str,
        signer: &str,
        changes: Value,
    ) -> &mut Self {
        self.recover_ledger_to(ledger_key(name), signer, changes)
    }

    /// Like [`Self::recover_ledger_with`], for a key that may have another origin.
    pub(crate) fn recover_ledger_to(
        &mut self,
        next: LedgerKey,
        signer: &str,
        changes: Value,
    ) -> &mut Self {
        let head = self.checkpoint().claimed_head();
        let claim = json!({"size": head.size, "root": head.root, "ledger_key": next.vkey(), "admin": "admin"});
        let statement = statement(signer, "ledger.recovery", with(claim, changes));
        self.recoveries.push(head.size);
        self.retired.push((head.size, std::mem::replace(&mut self.key, next)));
        self.add(CONSOLE, "ledger.recovered", LEDGER, json!({"statements": [statement]}))
    }

    /// Records the erasure of an operator's name. The blob is kept, as it would be in an older
    /// copy.
    pub(crate) fn erase(&mut self, operator: &str) -> &mut Self {
        let blob = self.about(operator, "operator.created")[0]["data"]["profile"].clone();
        self.add(ADMIN, "blob.erased", LEDGER, json!({"blob": blob, "of": operator}))
    }

    /// Records a sensor's extract, with the count of the entries about all commands so far.
    pub(crate) fn sensor_extract(&mut self, host: &str) -> &mut Self {
        let of_commands = |body: &Value| body["subject"].as_str().unwrap().starts_with("command:");
        let data = json!({"sensor": super::id(host), "entries": self.bodies().filter(of_commands).count()});
        self.extract(&super::sensor(host)).add(
            "operator:viewer",
            "export.commands_counted",
            LEDGER,
            data,
        )
    }

    /// Records a subject's extract.
    pub(crate) fn extract(&mut self, subject: &str) -> &mut Self {
        self.add(
            "operator:viewer",
            "export.created",
            subject,
            json!({"extract": {"subject": subject}}),
        )
    }
}

//! The ledger's CAs, and the rule for which of them is pinned.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use sigledger_api::sensor::Authority;
use sigledger_core::fleet::{CaActivated, CaRetired};
use sigledger_core::{Digest, Id, Receipt};

use super::certificate::logged_ca;
use super::{ReceiptChecker, event};

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct KnownCas {
    /// The `cas` cursor that came with the last list of CAs that was fetched over checked TLS.
    pub(crate) cursor: u64,
    /// The index of the entry that activated the pinned CA, or 0 while only a token has named it.
    pub(crate) activated: u64,
    /// The certificates, in PEM, of the CAs that are not retired.
    pub(crate) pems: BTreeMap<Id, String>,
    pub(crate) retired: BTreeSet<Id>,
    /// Whether the ledger has lost history since the pin last moved. The pinned CA may then be
    /// missing from the ledger.
    #[serde(default)]
    pub(crate) orphaned: bool,
}

impl KnownCas {
    /// Prepares for the pin to move to the CA that was activated after the recovery at `index`.
    ///
    /// The recovery retires every earlier CA, including the `issuer` of the sensor's certificate.
    /// They are marked here because no entry can retire a CA whose own entries were lost.
    pub(crate) fn rewind(&mut self, index: u64, issuer: Option<Id>) {
        self.retired.extend(std::mem::take(&mut self.pems).into_keys().chain(issuer));
        (self.cursor, self.activated, self.orphaned) = (0, index, true);
    }

    /// Records a list of CAs whose checkpoint has been accepted, and returns the CA to pin from now
    /// on.
    ///
    /// Anyone can replay old receipts and leave out new ones. So the pin moves only to a CA that
    /// was activated later than the pinned one, and never to one that is known to be retired.
    pub(crate) fn learn(
        &mut self,
        pin: Digest,
        list: &[Authority],
        checker: &ReceiptChecker,
    ) -> Result<Digest> {
        let mut activations = Vec::new();
        for Authority { certificate, created, activated, retired } in list {
            let fingerprint = logged_ca(certificate, created, checker)?;
            let id = Id::from(fingerprint);
            let about = |receipt: &Receipt| {
                let entry = checker.entry(receipt)?;
                let subject = &entry.body().subject;
                ensure!(
                    subject.id() == id,
                    "entry {} is about {subject}, not ca:{id}",
                    receipt.index
                );
                Ok(entry)
            };
            if let Some(receipt) = activated {
                event::<CaActivated>(&about(receipt)?, "ca.activated")?;
                activations.push((receipt.index, fingerprint));
            }
            if let Some(receipt) = retired {
                event::<CaRetired>(&about(receipt)?, "ca.retired")?;
                self.retired.insert(id.clone());
            }
            self.pems.insert(id, certificate.clone());
        }
        self.pems.retain(|id, _| !self.retired.contains(id));

        let own = activations.iter().find(|(_, ca)| *ca == pin).map(|(index, _)| *index);
        let own = (own.or(self.orphaned.then_some(0)))
            .with_context(|| format!("it lacks the activation of the pinned CA {pin}"))?;
        let mut newest = (self.activated.max(own), pin);
        for (index, ca) in activations {
            if index > newest.0 && !self.is_retired(&ca.into()) {
                newest = (index, ca);
            }
        }
        self.activated = newest.0;
        self.orphaned &= newest.1 == pin;
        Ok(newest.1)
    }

    pub(crate) fn is_retired(&self, ca: &Id) -> bool {
        self.retired.contains(ca)
    }

    /// Returns every CA that is not retired, in PEM. That includes the issuer of the sensor's
    /// certificate, which may be newer than the last list.
    pub(crate) fn bundle(&self, issuer: &Id, issuer_pem: &str) -> String {
        let unlisted = !self.pems.contains_key(issuer) && !self.is_retired(issuer);
        let pems = self.pems.values().map(String::as_str).chain(unlisted.then_some(issuer_pem));
        pems.map(|pem| format!("{}\n", pem.trim_end())).collect()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use sigledger_core::fleet::Certificate;

    use super::*;
    use crate::fixture::{Ca, checker, ledger, ledger_key, new_ca};

    /// Entries 0 and 1 make the CAs 0 and 1. Entries 2 to 5 activate them in turn, and 6 retires CA
    /// 0.
    struct Rotation {
        cas: [Ca; 2],
        receipts: Vec<Receipt>,
    }

    impl Rotation {
        fn new() -> Self {
            let cas = [new_ca(), new_ca()];
            let logged = cas.each_ref().map(|ca| Certificate::of_ca(ca.der()).unwrap());
            let subjects = logged.each_ref().map(|logged| format!("ca:{}", logged.issuer));
            let event = |index: usize| match (index, subjects[index % 2].as_str()) {
                (0..2, ca) => ("ca.created", ca, json!({ "certificate": logged[index] })),
                (2..6, ca) => ("ca.activated", ca, json!({})),
                (_, ca) => ("ca.retired", ca, json!({})),
            };
            let events: Vec<_> = (0..7).map(event).collect();
            Self { receipts: ledger(&ledger_key(1), &events).0, cas }
        }

        fn shown(&self, ca: usize, activated: usize, retired: Option<usize>) -> Authority {
            Authority {
                certificate: self.cas[ca].pem(),
                created: self.receipts[ca].clone(),
                activated: Some(self.receipts[activated].clone()),
                retired: retired.map(|index| self.receipts[index].clone()),
            }
        }

        /// Returns the number of the CA that is pinned after this list.
        fn learn(&self, known: &mut KnownCas, pin: usize, list: &[Authority]) -> Result<usize> {
            let pin = known.learn(Digest::of(self.cas[pin].der()), list, &checker())?;
            Ok(usize::from(pin == Digest::of(self.cas[1].der())))
        }
    }

    #[test]
    fn true_receipts_that_leave_out_a_later_activation_do_not_move_the_pin_back() {
        let (rotation, mut known) = (Rotation::new(), KnownCas::default());
        assert_eq!(
            rotation
                .learn(&mut known, 0, &[rotation.shown(0, 4, None), rotation.shown(1, 5, None)])
                .unwrap(),
            1
        );
        assert_eq!(
            rotation
                .learn(&mut known, 1, &[rotation.shown(0, 4, None), rotation.shown(1, 3, None)])
                .unwrap(),
            1
        );
        assert!(
            rotation.learn(&mut KnownCas::default(), 1, &[rotation.shown(0, 4, None)]).is_err()
        );
    }

    #[test]
    fn a_retired_ca_is_neither_pinned_nor_published_again() {
        let (rotation, mut known) = (Rotation::new(), KnownCas::default());
        for retired in [Some(6), None] {
            let list = [rotation.shown(0, 4, retired), rotation.shown(1, 3, None)];
            assert_eq!(rotation.learn(&mut known, 1, &list).unwrap(), 1);
            let issuer = Digest::of(rotation.cas[0].der()).into();
            assert_eq!(known.bundle(&issuer, &rotation.cas[0].pem()), rotation.cas[1].pem());
        }
    }

    #[test]
    fn a_certificate_or_receipt_of_another_ca_or_kind_is_refused() {
        let rotation = Rotation::new();
        for (forged, cause) in [
            (Authority { certificate: new_ca().pem(), ..rotation.shown(0, 4, None) }, "was logged"),
            (rotation.shown(0, 5, None), "entry 5 is about"),
            (rotation.shown(0, 6, None), "not ca.activated"),
            (rotation.shown(0, 2, Some(4)), "not ca.retired"),
        ] {
            let error =
                rotation.learn(&mut KnownCas::default(), 1, &[forged, rotation.shown(1, 3, None)]);
            assert!(format!("{:#}", error.unwrap_err()).contains(cause), "{cause}");
        }
    }
}

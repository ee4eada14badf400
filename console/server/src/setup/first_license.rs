//! The optional step of the first start that imports a license. It also pins the vendor's key,
//! unless the program was built with one.

use sigledger_api::license::read_bundle;
use sigledger_core::json::Json;
use sigledger_core::license::{LicenseImported, LicenseKeyPinned, Phase, Terms, open_bundle};
use sigledger_core::{Actor, Draft, Id, PublicKey};
use sigledger_host as host;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::key_files::only_public;
use sigledger_runtime::pages::kit::{Block, Field, Input};
use sigledger_store::Proposal;

use crate::console::state::Console;
use crate::license;

/// A license that has been verified with its vendor's key.
pub(crate) struct FirstLicense {
    /// The vendor key to pin, or `None` if the program was built with it.
    to_pin: Option<PublicKey>,
    bundle: Json,
    terms: Terms,
}

impl FirstLicense {
    /// The step's fields, with what was typed into them.
    pub(crate) fn fields(vendor_key: &str, text: &str) -> Answer<Vec<Field>> {
        let key = Field::area("vendor_key", "The vendor's public key").value(vendor_key);
        let key = license::embedded_key().map_err(Refusal::internal)?.is_none().then_some(key);
        Ok(key
            .into_iter()
            .chain([Field::area("license", "The text of the license file").value(text)])
            .collect())
    }

    /// Reads and checks the license. What the ledger's rules would refuse later is refused now,
    /// while the admin can still correct it.
    pub(crate) fn read(vendor_key: &str, text: &str) -> Answer<Self> {
        let embedded = license::embedded_key().map_err(Refusal::internal)?;
        let given =
            || only_public(vendor_key.as_bytes()).map_err(|why| Input::refuse("vendor_key", why));
        let key = embedded.map_or_else(given, Ok)?;
        let bundle = read_bundle(text)
            .map_err(|why| Input::refuse("license", format!("that is not a license: {why}")))?;
        let bundle = license::strip_signature_whitespace(bundle);
        let terms =
            open_bundle(&bundle.0, key).map_err(|broken| Refusal::from(broken).at("license"))?;
        if let Some(other) = &terms.console_id {
            return Err(Input::refuse(
                "license",
                format!("it is for the ledger {other}, and this one will be new"),
            ));
        }
        if terms.phase_at(host::now()) == Phase::Expired {
            return Err(Input::refuse(
                "license",
                format!("its grace period ended at {}", terms.grace_until),
            ));
        }
        Ok(Self { to_pin: embedded.is_none().then_some(key), bundle, terms })
    }

    /// The license's terms and the key's fingerprint, for the admin to check before the ledger is
    /// created.
    pub(crate) fn summary(&self) -> Block {
        let Terms { plan, max_protected_nodes, valid_until, .. } = &self.terms;
        let terms =
            ("License", format!("{plan}, for {max_protected_nodes} sensors, until {valid_until}"));
        let advice =
            "It is pinned for good, so compare it with the fingerprint that the vendor gave you.";
        let key = self.to_pin.map(|key| ("Vendor key", format!("{}. {advice}", key.fingerprint())));
        Block::facts([terms].into_iter().chain(key))
    }

    /// Pins the key and imports the license in one commit. The console works without them, so a
    /// failure is only logged.
    pub(crate) async fn import(self, console: &Console, admin: &Id) {
        let actor = Actor::Operator(admin.clone());
        let pin = |key: PublicKey| {
            Draft::new(actor.clone(), &key.id(), LicenseKeyPinned { key, embedded: false })
        };
        let import = Draft::new(
            actor.clone(),
            &Id::from(&self.terms.license_id),
            LicenseImported { bundle: self.bundle },
        );
        let both = self
            .to_pin
            .map(pin)
            .into_iter()
            .chain([import])
            .fold(Proposal::default(), Proposal::draft);
        if let Err(error) = console.append(both).await {
            tracing::error!("the license was not imported; import it under Settings: {error}");
        }
    }
}

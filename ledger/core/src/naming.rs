//! The names by which people know the subjects of entries.

use serde::Deserialize;

use crate::{BlobRef, Name, State, Subject, json};

impl State {
    /// Returns a subject's name, if it has one. Names are not unique. An operator's or an
    /// approver's name is in a personal blob, which `profile` reads with [`Name::in_profile`].
    pub fn name_of(
        &self,
        subject: &Subject,
        profile: impl FnOnce(BlobRef) -> Option<Name>,
    ) -> Option<Name> {
        let id = subject.id();
        match subject.kind() {
            "sensor" => Some(self.fleet().sensor(&id)?.name.clone()),
            "token" => self.fleet().token(&id)?.terms.name.clone(),
            "operator" => profile(self.access().operator(&id)?.profile),
            "approver" => profile(self.approver_profile(&id)?),
            "api_key" => Some(self.access().api_key(&id)?.name.clone()),
            "policy_key" => self.policies().keyring().get(&id)?.name.clone(),
            _ => None,
        }
    }
}

impl Name {
    /// Reads the name in a person's profile, if `bytes` are the blob at `address`.
    pub fn in_profile(address: BlobRef, bytes: &[u8]) -> Option<Self> {
        #[derive(Deserialize)]
        struct Profile {
            name: Name,
        }
        let profile = json::read::<Profile>(bytes).ok().filter(|_| BlobRef::of(bytes) == address);
        profile.map(|profile| profile.name)
    }
}

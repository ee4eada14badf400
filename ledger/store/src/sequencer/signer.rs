//! Signing entries with AWS-LC, which takes half the time of ed25519-dalek. Ed25519 is
//! deterministic, so the bytes are the same.

use aws_lc_rs::signature::Ed25519KeyPair;
use sigledger_core::{Entry, LedgerKey, Signature};

use crate::Error;

pub(crate) struct Signer {
    pub(crate) key: LedgerKey,
    pair: Ed25519KeyPair,
}

impl Signer {
    pub(crate) fn new(key: LedgerKey) -> Result<Self, Error> {
        let (seed, public) = (key.secret().seed(), key.vkey().public());
        let pair = Ed25519KeyPair::from_seed_and_public_key(seed, &public.0);
        Ok(Self { pair: pair.map_err(Error::store)?, key })
    }

    /// Signs an entry, and returns its line.
    pub(crate) fn sign(&self, entry: &Entry) -> Result<String, Error> {
        entry.sign_with(|message| {
            let signature = self.pair.try_sign(message).map_err(Error::store)?;
            signature.as_ref().try_into().map(Signature).map_err(Error::store)
        })
    }
}

#[cfg(test)]
mod tests {
    use sigledger_core::json::Json;
    use sigledger_core::source::EventRecorded;
    use sigledger_core::{Actor, Draft, SecretKey, Timestamp};

    use super::*;

    #[test]
    fn both_implementations_write_the_same_line() {
        for seed in 0..=u8::MAX {
            let key = LedgerKey::new("l", SecretKey::from_seed(&[seed; 32])).unwrap();
            let data = Json("x".repeat(seed.into()).into());
            let event = EventRecorded { name: "n".parse().unwrap(), about: None, data };
            let draft = Draft::new(Actor::Console, &"s".parse().unwrap(), event);
            let entry = Entry::place(draft, None, Timestamp::MAX, key.vkey().id()).unwrap();
            assert_eq!(entry.sign(&key), Signer::new(key).unwrap().sign(&entry).unwrap());
        }
    }
}

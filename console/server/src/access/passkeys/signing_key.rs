//! Sign-in passkeys in the form of signing keys, so that one passkey can serve as both.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use sigledger_core::signing::SshKey;
use sigledger_core::{Id, Name};
use sigledger_runtime::http::Answer;
use webauthn_rs::prelude::{COSEAlgorithm, COSEKeyType};

use super::{credentials, manage};
use crate::access::context::AccessContext;

/// The first byte of a point in SEC 1's uncompressed form.
const UNCOMPRESSED: u8 = 4;

/// A sign-in passkey that could become a signing key.
pub(crate) struct Candidate {
    pub(crate) name: Option<Name>,
    pub(crate) key: SshKey,
    /// The id of its credential in base64url.
    pub(crate) credential: Name,
}

/// An operator's ES256 passkeys that have never been signing keys.
pub(crate) fn candidates(context: &AccessContext, operator: &Id) -> Answer<Vec<Candidate>> {
    let view = context.ledger.view()?;
    let (Some(party), Some(account)) = (&context.party, view.state().access().operator(operator))
    else {
        return Ok(Vec::new());
    };
    let listed = manage::list(&view, operator)?;
    let all = credentials::load(context, operator, account)?.into_iter();
    let candidates = all.filter_map(|(id, passkey)| {
        let public = passkey.get_public_key();
        let (COSEAlgorithm::ES256, COSEKeyType::EC_EC2(point)) = (public.type_, &public.key) else {
            return None;
        };
        let point = [&[UNCOMPRESSED], &point.x[..], &point.y].concat();
        Some(Candidate {
            name: listed.iter().find(|known| known.id == id)?.name.clone(),
            key: SshKey::of_passkey(&point, &party.id).ok()?,
            credential: BASE64_URL_SAFE_NO_PAD.encode(passkey.cred_id()).parse().ok()?,
        })
    });
    Ok(candidates.filter(|new| view.state().signing().key(&new.key.id()).is_none()).collect())
}

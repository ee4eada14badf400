//! The ways to sign a proposal: a passkey, the command line, a pasted signature, or other people.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use sigledger_core::signing::{ProposalStatus, Signer, SshKey, SshSignature};
use sigledger_core::{BlobRef, Id};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::pages::held::path_of;
use sigledger_runtime::pages::kit::{Block, Button, Dialog, Field, Form, Icon, Input, Text};
use sigledger_runtime::pages::private_key;

use super::claim::Opened;
use crate::access::pages::no_script;
use crate::signing::keys;

const WARNING: &str = "This page comes from the console, which could ask your passkey to sign \
    something else. The command line cannot be fooled so.";

/// One of the visitor's keys.
struct OwnKey {
    key: SshKey,
    /// For a passkey, the id of its credential in base64url.
    credential: Option<String>,
}

/// Says whether the visitor's signature would count, and offers each way to sign.
pub(super) fn offer(opened: &Opened<'_>) -> Vec<Block> {
    let (id, visitor) = (&opened.proposal.id, opened.visitor);
    let action = format!("{}/sign", path_of(id));
    let (counting, verdict) = counting_keys(opened);
    let passkeys = Vec::from_iter(counting.iter().filter_map(|own| {
        Some(
            json!({"id": own.credential.as_ref()?, "key": own.key, "site": own.key.application()?}),
        )
    }));
    let command = [
        Block::text(
            "With an API key, this command shows the claim and signs it with your OpenSSH key:",
        ),
        Block::Secret(format!("sigledger proposal sign {id}")),
    ];
    let is_draft = opened.proposal.status == ProposalStatus::Draft;
    let lacks_people = opened.proposal.lacking.as_ref().is_some_and(|lacking| lacking.signers > 0);
    let may_ask = is_draft && lacks_people && visitor.view.state().signing().enabled().is_some();
    let ask =
        may_ask.then(|| Form::post(&action, [Field::hidden("ask", "on")], "Ask others to sign"));
    let paste = paste(id, &action);
    let others: Vec<Block> = match counting.is_empty() {
        true => ask.map(Block::from).into_iter().chain([paste.into()]).collect(),
        false => command
            .into_iter()
            .chain([paste.primary().into()])
            .chain(ask.map(Block::from))
            .collect(),
    };
    if passkeys.is_empty() {
        return [Block::text(verdict)].into_iter().chain(others).collect();
    }
    let challenge = BASE64_STANDARD.encode(opened.claim.signed_data().as_bytes());
    let passkeys = Field::hidden("passkeys", Value::from(passkeys).to_string());
    let fields = [Field::hidden("challenge", challenge), passkeys];
    vec![
        Block::text(verdict),
        Form::post(&action, fields, "Sign with your passkey").into(),
        Block::text(Text::muted(WARNING)),
        Block::folded("Other ways to sign", others),
    ]
}

/// Reads the signature in a form of [`offer`]. The form that asks others to sign has none.
pub(super) fn read(input: &Input) -> Answer<Option<SshSignature>> {
    private_key::check_form(input)?;
    if input.has("signature") {
        let pasted = input.with("signature", SshSignature::from_armor)?;
        return pasted.ok_or_else(|| Input::refuse("signature", "paste the signature")).map(Some);
    }
    if !input.has("challenge") {
        return Ok(None);
    }
    let key = input.optional::<SshKey>("passkey")?.ok_or_else(no_script)?;
    let bytes = |name| input.with(name, |text| BASE64_STANDARD.decode(text))?.ok_or_else(no_script);
    let (data, client) = (bytes("authenticator_data")?, bytes("client_data")?);
    let signature = SshSignature::from_passkey(key, &data, &client, &bytes("passkey_signature")?);
    signature.map(Some).map_err(|error| Refusal::bad_request("signature_invalid", error))
}

fn paste(id: &Id, action: &str) -> Dialog {
    let claim = Button::new(format!("{}/claim", path_of(id)), "Download the claim");
    let command = format!("ssh-keygen -Y sign -n sigledger -f ~/.ssh/id_ed25519 < claim-{id}.json");
    let field = Field::area("signature", "Signature").causes(&["signature_invalid"]);
    let blocks = [
        Block::text("Download the claim and read it. Then sign it, and paste what is printed."),
        Block::Buttons(vec![claim.icon(Icon::Download)]),
        Block::Secret(command),
        Form::post(action, [field], "Send the signature").into(),
    ];
    Dialog::new("Paste a signature", blocks)
}

/// The visitor's keys whose signatures would count, and a sentence that says so, or why none would.
fn counting_keys(opened: &Opened<'_>) -> (Vec<OwnKey>, Text) {
    let (claim, signers) = (&opened.claim, &opened.proposal.signers);
    let (view, me) = (&opened.visitor.view, &opened.visitor.session.operator);
    let state = view.state();
    // A new key signs first, since nobody can do that for it.
    let new = claim.steps.iter().filter(|step| step.kind.as_str() == "signing_key.added");
    let new = Vec::from_iter(new.filter_map(|step| {
        let key = step.field::<SshKey>("key")?;
        let is_due =
            step.field::<Id>("operator")? == *me && signers.iter().all(|by| by.key != key.id());
        let label = step.field::<BlobRef>("label").and_then(|label| opened.json(label));
        let credential = label.and_then(|label| Some(label["credential"].as_str()?.to_owned()));
        is_due.then_some(OwnKey { key, credential })
    }));
    if !new.is_empty() {
        return (new, "Sign with the new key, to prove that you hold it.".into());
    }

    let why_not = |key: &Id| {
        let with = [signers, &[Signer { key: key.clone(), operator: None, entry: 0 }][..]].concat();
        // The rules take any first signature of the requester's, even one that brings nothing.
        let is_idle = opened.proposal.requester == *me
            && claim.lacking(state, &with) == claim.lacking(state, signers);
        let cause = claim.why_not_counted(state, signers, key);
        cause.or(is_idle.then_some("it is other people who must sign"))
    };
    let own =
        state.signing().live_keys().filter(|(_, key)| key.operator == *me && key.only.is_none());
    let (mut counting, mut cause) = (Vec::new(), None);
    for (id, key) in own {
        let credential = keys::view_of(view, id, key).credential.map(|id| id.to_string());
        match why_not(id) {
            Some(why) => cause = Some(why),
            None => counting.push(OwnKey { key: key.key.clone(), credential }),
        }
    }
    let has_signed = signers.iter().any(|by| by.operator.as_ref() == Some(me));
    let verdict = match (counting.is_empty(), has_signed, cause) {
        (false, true, _) => {
            "You have signed with the new key. Now endorse it with one that you had.".into()
        }
        (false, false, _) => "Your signature counts.".into(),
        (true, true, _) => "You have signed.".into(),
        (true, false, Some(cause)) => format!("Your signature would not count: {cause}.").into(),
        (true, false, None) => {
            Text::plain("You have no signing key. ") + Text::link("/account", "Add one")
        }
    };
    (counting, verdict)
}

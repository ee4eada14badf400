//! Shows a claim in full: each step as a sentence, with all its terms and attachments.

use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;
use sigledger_api::signing::ProposalView;
use sigledger_core::access::OperatorCreated;
use sigledger_core::content::Content;
use sigledger_core::signing::{ActionClaim, ActionKind, ActionStep, Lacking, SigningEnabled};
use sigledger_core::text::counted;
use sigledger_core::{BlobRef, Draft, Name, Subject, json};
use sigledger_runtime::callers::MAX_BULK;
use sigledger_runtime::http::{Answer, Refusal, entry_at};
use sigledger_runtime::pages::entries::{self, fields};
use sigledger_runtime::pages::kit::{Block, Table, Text};
use sigledger_runtime::pages::visitor::Visitor;

use super::capitalized;

/// More steps of one type than this are summed up.
const MAX_APART: usize = 3;
const MAX_SHOWN_BYTES: usize = 64 << 10;

type Step<'a> = (&'a ActionStep, &'a Draft);

/// A proposal with its claim and its attachments, decoded.
pub(super) struct Opened<'a> {
    pub(super) visitor: &'a Visitor,
    pub(super) proposal: ProposalView,
    pub(super) claim: ActionClaim,
    blobs: BTreeMap<BlobRef, Vec<u8>>,
}

impl<'a> Opened<'a> {
    pub(super) fn new(visitor: &'a Visitor, proposal: ProposalView) -> Answer<Self> {
        let claim = ActionClaim::from_message(proposal.claim.as_deref().unwrap_or_default());
        let decode = |(address, text): (&BlobRef, &String)| {
            Some((*address, BASE64_STANDARD.decode(text).ok()?))
        };
        let blobs = proposal.blobs.iter().filter_map(decode).collect();
        Ok(Self { visitor, claim: claim.map_err(Refusal::internal)?, proposal, blobs })
    }

    /// The attachment at this address, if it is JSON.
    pub(super) fn json(&self, address: BlobRef) -> Option<Value> {
        json::parse(self.blobs.get(&address)?).ok()
    }

    /// Every step. Those of one type are summed up if there are many.
    pub(super) fn steps(&self) -> Answer<Vec<Block>> {
        let drafts = self.claim.drafts()?;
        let mut groups = Vec::<Vec<Step<'_>>>::new();
        for step in self.claim.steps.iter().zip(&drafts) {
            match groups.iter_mut().find(|group| group[0].0.kind == step.0.kind) {
                Some(group) => group.push(step),
                None => groups.push(vec![step]),
            }
        }
        let (names, state) = (self.visitor.names(), Some(self.visitor.view.state()));
        let new = BTreeMap::from_iter(drafts.iter().filter_map(|draft| self.new_name(draft)));
        let sentence = |draft: &Draft| {
            let name_of =
                |subject: &Subject| names.title(state, subject).or(new.get(subject).cloned());
            draft.sentence(state, &name_of)
        };
        let mut blocks = Vec::new();
        for group in groups {
            if group.len() > MAX_APART {
                blocks.extend(self.summary(&group, &sentence));
                continue;
            }
            for (step, draft) in group {
                blocks.push(Block::text(Text::dated(sentence(draft)).bold()));
                let (attached, contents) = self.attachments(draft);
                let terms = [id_of(step), self.terms(draft, &step.data.0), attached].concat();
                blocks.extend((!terms.is_empty()).then_some(Block::Facts(terms)));
                blocks.extend(contents);
            }
        }
        Ok(blocks)
    }

    /// The name of what a step creates, which the ledger does not know yet.
    fn new_name(&self, draft: &Draft) -> Option<(Subject, Name)> {
        let name = match draft.event().get::<OperatorCreated>() {
            Some(new) => Name::in_profile(new.profile, self.blobs.get(&new.profile)?),
            None => draft.event().subject_name().cloned(),
        };
        Some((draft.subject().clone(), name?))
    }

    /// Gives once the terms that these steps share, and folds away each step with the rest of its own.
    fn summary(&self, steps: &[Step<'_>], sentence: &dyn Fn(&Draft) -> String) -> Vec<Block> {
        let (first, first_draft) = steps[0];
        let mut shared = first.data.0.as_object().cloned().unwrap_or_default();
        shared.retain(|name, value| steps.iter().all(|(step, _)| step.data.0[name] == *value));
        let row = |(step, draft): &Step<'_>| {
            let mut own = step.data.0.as_object().cloned().unwrap_or_default();
            own.retain(|name, _| !shared.contains_key(name));
            let terms =
                [id_of(step), self.terms(draft, &own.into()), self.attachments(draft).0].concat();
            let terms = terms.into_iter().map(|(label, value)| Text::muted(label + " ") + value);
            Text::dated(sentence(draft)).then(Text::join(terms, ", "))
        };
        let all = Block::Steps(steps.iter().take(MAX_BULK).map(row).collect());
        let cut = (steps.len() > MAX_BULK).then(|| {
            Block::text(format!("These are the first {MAX_BULK}. The claim has them all."))
        });
        let others = counted(steps.len() as u64 - 1, "more step");
        let terms = self.terms(first_draft, &shared.clone().into());
        let lead =
            Text::dated(sentence(first_draft)).bold() + format!(", and {others} of that kind");
        let fold =
            Block::folded(format!("All {} steps", steps.len()), [all].into_iter().chain(cut));
        let terms = (!terms.is_empty()).then_some(Block::Facts(terms));
        [Block::text(lead)].into_iter().chain(terms).chain([fold]).collect()
    }

    /// The fields of a step's data, and those of the signed statements in it.
    fn terms(&self, draft: &Draft, data: &Value) -> Vec<(String, Text)> {
        let mut data = data.as_object().cloned().unwrap_or_default();
        let mut terms = Vec::new();
        if let Some(SigningEnabled { keys, .. }) = draft.event().get() {
            data.remove("keys");
            terms.extend(keys.iter().map(|(owner, key)| {
                let owner = entries::named(self.visitor, "operator", owner);
                ("Signing key".to_owned(), owner.then(Text::code(key.fingerprint())))
            }));
        }
        // An attachment's contents say more than its address.
        let is_attached = |text: &str| text.parse().is_ok_and(|at| self.blobs.contains_key(&at));
        data.retain(|_, value| !value.as_str().is_some_and(is_attached));
        let data = Value::from(data);
        let statements = data["statements"].as_array().into_iter().flatten();
        let parts = [&data].into_iter().chain(statements.map(|statement| &statement["claim"]));
        terms.extend(parts.flat_map(|part| fields::facts(self.visitor, part)));
        terms
    }

    /// What a step's attachments hold: the fields of those in JSON, and blocks for the others.
    fn attachments(&self, draft: &Draft) -> (Vec<(String, Text)>, Vec<Block>) {
        let (mut terms, mut blocks) = (Vec::new(), Vec::new());
        for address in draft.event().blobs() {
            let Some(bytes) = self.blobs.get(&address) else {
                let why = match draft.event().blob_reader() {
                    role if !self.visitor.has(role) => {
                        format!("Reading it requires the {role} role.")
                    }
                    _ => "The console does not have it.".to_owned(),
                };
                terms.push(("Attachment".to_owned(), Text::muted(why)));
                continue;
            };
            // A script or a policy may be JSON too, and is shown exactly.
            let is_record =
                matches!(draft.event().content(), Content::Personal | Content::ProviderSettings);
            let mut record = self.json(address).filter(|_| is_record);
            match (record.as_mut().and_then(Value::as_object_mut), str::from_utf8(bytes)) {
                (Some(known), _) => {
                    known.retain(|name, _| !["salt", "credential"].contains(&name.as_str()));
                    terms.extend(fields::facts(self.visitor, &std::mem::take(known).into()));
                }
                (None, Ok(text)) if text.len() <= MAX_SHOWN_BYTES => {
                    blocks.push(Block::Code(text.to_owned()));
                }
                _ => {
                    let size = counted(bytes.len() as u64, "byte");
                    let about =
                        Text::plain(format_args!("{size}, not shown: ")) + Text::code(address);
                    terms.push(("Attachment".to_owned(), about));
                }
            }
        }
        (terms, blocks)
    }

    /// Who has signed, with which key and when.
    pub(super) fn signers(&self) -> Answer<Option<Block>> {
        let (visitor, signers) = (self.visitor, &self.proposal.signers);
        let rows = signers.iter().map(|signer| {
            let who = signer.operator.as_ref().map(|id| entries::named(visitor, "operator", id));
            let at = entry_at(&visitor.view, signer.entry)?.body().at;
            let key = visitor.view.state().signing().key(&signer.key);
            let has_ended = key.is_some_and(|key| key.ended.is_some());
            let note = has_ended.then(|| Text::muted("The key has ended since."));
            let who = who.unwrap_or("the recovery key".into()).then(note.unwrap_or_default());
            Ok([who, Text::ago(at), Text::entry(signer.entry)])
        });
        let table =
            Table::new(["Signed by", "When", "Proof"], rows.collect::<Answer<Vec<_>>>()?, "");
        Ok((!signers.is_empty()).then(|| table.into()))
    }

    /// The quorum of each kind of action in the claim.
    pub(super) fn quorums(&self) -> Vec<(String, Text)> {
        let state = self.visitor.view.state();
        let about = |kind: ActionKind| {
            let quorum = state.signing().quorum(kind);
            let signers = counted(quorum.signers.into(), kind.role().name());
            let besides = if quorum.requester_counts { "" } else { ", besides the requester" };
            (capitalized(kind.in_words()), format!("{signers} must sign{besides}").into())
        };
        self.claim.kinds(state).into_iter().map(about).collect()
    }
}

/// The id of the sensor or the account that a step is about, since their names are not unique.
fn id_of(step: &ActionStep) -> Vec<(String, Text)> {
    let has_name = step.names.contains_key(&step.subject);
    Vec::from_iter(has_name.then(|| ("ID".to_owned(), Text::code(step.subject.id()))))
}

/// The signatures that are still needed, such as `1 signature, and the requester's`.
pub(super) fn lacking_in_words(lacking: &Lacking) -> String {
    let parts = [
        (lacking.signers > 0).then(|| counted(lacking.signers.into(), "signature")),
        lacking.requester.then(|| "the requester's signature".to_owned()),
        (!lacking.new_keys.is_empty()).then(|| "the new key's signature".to_owned()),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", and ")
}

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use sigledger_api::policy::{
    File, MAX_PACK_BYTES, NewPack, PackContent, PolicyView, VersionView, check_pack, claim_of,
};
use sigledger_api::{Page, Paging};
use sigledger_core::access::Role;
use sigledger_core::policy::{PackClaim, PackFile, Policies, PolicySigned};
use sigledger_core::rules::STATEMENT_FITS_ENTRY;
use sigledger_core::{BlobRef, Draft, Id, PublicKey, Receipt, SecretKey, Statement};
use sigledger_runtime::callers::{Operator, Viewer};
use sigledger_runtime::http::{
    Answer, Body, Created, Params, Refusal, Segment, blocking, entry_of, large, page_by_id,
};
use sigledger_runtime::names;
use sigledger_store::{Proposal, View};
use tokio::sync::Semaphore;

use super::keys::held_key;
use crate::fleet::context::Shared;

/// Room for the largest pack in base64.
const MAX_BODY_BYTES: usize = MAX_PACK_BYTES * 3 / 2;
/// The packs that are being checked. YAML is parsed one file at a time, so this bounds those that wait.
static CHECKING: Semaphore = Semaphore::const_new(8);

/// List policies
#[utoipa::path(get, path = "/api/v1/policies", security(("api_key" = ["viewer"])), params(Paging),
    responses((status = 200, description = "A page", body = Page<PolicyView>)))]
pub(crate) async fn list_policies(
    State(context): Shared,
    _: Viewer,
    Params(paging): Params<Paging>,
) -> Answer<Json<Page<PolicyView>>> {
    let view = context.ledger.view()?;
    let policies = view.state().policies();
    page_by_id(policies.names().map(|name| (name, &())), &paging, |name, ()| show(policies, name))
        .map(Json)
}

/// Show a policy
#[utoipa::path(get, path = "/api/v1/policies/{policy}", security(("api_key" = ["viewer"])),
    params(("policy" = String, Path)),
    responses((status = 200, description = "The policy", body = PolicyView)))]
pub(crate) async fn show_policy(
    State(context): Shared,
    _: Viewer,
    Segment(policy): Segment<String>,
) -> Answer<Json<PolicyView>> {
    let (view, now) = context.read()?;
    Ok(Json(show(view.state().policies(), &names::one(&view, now, "policy", &policy)?)))
}

/// The files of one version
#[utoipa::path(get, path = "/api/v1/policies/{policy}/versions/{version}", security(("api_key" = ["viewer"])),
    params(("policy" = String, Path), ("version" = u64, Path)),
    responses((status = 200, description = "The pack", body = PackContent)))]
pub(crate) async fn show_pack(
    State(context): Shared,
    _: Viewer,
    Segment((policy, version)): Segment<(String, u64)>,
) -> Answer<Json<PackContent>> {
    let (view, now) = context.read()?;
    let pack = view.state().policies().pack(&names::one(&view, now, "policy", &policy)?, version);
    let pack =
        pack.ok_or_else(|| Refusal::not_found(format!("{policy} has no version {version}.")))?;
    let receipt = view.receipt(pack.index)?;
    let content = move || Ok(PackContent { files: files_of(&view, &receipt)?, receipt });
    large::FOR_OPERATORS.load(content).await.map(Json)
}

/// Publish a version of a policy
#[utoipa::path(post, path = "/api/v1/policies/{policy}/versions", security(("api_key" = ["operator"])),
    params(("policy" = String, Path)), request_body = NewPack,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn publish_pack(
    State(context): Shared,
    caller: Operator,
    Segment(policy): Segment<Id>,
    Body(new): Body<NewPack, MAX_BODY_BYTES>,
) -> Answer<Created<Receipt>> {
    if let Some(first) = caller.answered(&new)? {
        return Ok(Created(first));
    }
    let (view, now) = context.read()?;
    let signer =
        match new.clone() {
            NewPack { statement: Some(statement), console_key: None, version: None, .. } => {
                Signer::Author(Box::new(statement))
            }
            NewPack { statement: None, console_key: Some(key), version, .. } => {
                caller.principal.require(Role::Admin)?;
                let held = held_key(&context, &view, &names::one(&view, now, "policy_key", &key)?);
                let last = view.state().policies().newest_version(&policy);
                Signer::Console(
                    Box::new(held.ok_or_else(|| {
                        invalid(format!("The console does not hold the key {key}."))
                    })?),
                    version.unwrap_or(last + 1),
                )
            }
            _ => {
                return Err(invalid(
                    "A pack needs its policy key's statement, or else a console_key to sign it.",
                ));
            }
        };
    // Nothing in the files is parsed for a key that may not sign them.
    view.state().policies().keyring().pinned_at(signer.key(), view.size())?;
    let turn = CHECKING.try_acquire();
    let turn = turn.map_err(|_| Refusal::busy("Too many packs are being checked; try again."))?;
    let (actor, files) = (caller.actor(), new.files.clone());
    let proposal = blocking(move || {
        let _turn = turn;
        let (event, files) = signed(&policy, signer, files, view.state().origin())?;
        let proposal = Proposal::from(Draft::new(actor, &policy, event));
        Ok(files.into_iter().fold(proposal, |proposal, file| proposal.blob(file.content)))
    });
    let proposal = proposal.await?;
    caller.append(&new, |_, _| Ok(proposal)).await.map(Created)
}

/// The files of the pack in a receipt.
pub(crate) fn files_of(view: &View, receipt: &Receipt) -> Answer<Vec<File>> {
    let entry = entry_of(receipt)?;
    let pack = entry
        .event()
        .get::<PolicySigned>()
        .ok_or_else(|| Refusal::internal("not a pack's entry"))?;
    let files = pack.each_file().map(|(listed, file)| {
        let withheld =
            || Refusal::not_found(format!("The console holds no blob for {}.", listed.name));
        Ok(File {
            name: listed.name.clone(),
            content: view.blob(file.blob)?.ok_or_else(withheld)?,
            sig: Some(file.sig),
        })
    });
    files.collect()
}

enum Signer {
    Author(Box<Statement<PackClaim>>),
    Console(Box<SecretKey>, u64),
}

impl Signer {
    fn key(&self) -> PublicKey {
        match self {
            Self::Author(statement) => statement.key(),
            Self::Console(key, _) => key.public(),
        }
    }
}

/// The entry's data, once the files have passed all that a sensor will check.
fn signed(
    policy: &Id,
    signer: Signer,
    mut files: Vec<File>,
    origin: &str,
) -> Answer<(PolicySigned, Vec<File>)> {
    files.sort_by(|a, b| a.name.cmp(&b.name));
    let statement = match signer {
        Signer::Author(statement) => {
            let claim = statement.open(origin)?;
            if claim.policy != *policy {
                return Err(STATEMENT_FITS_ENTRY.broken(policy, &claim.policy).into());
            }
            check_pack(claim, &files, statement.key())?;
            *statement
        }
        Signer::Console(key, version) => {
            let claim = claim_of(policy.clone(), version, &files)?;
            for file in &mut files {
                file.sig = Some(key.sign(&file.name.context(), &file.content));
            }
            Statement::sign(claim, origin, &key)
        }
    };
    let listed = files
        .iter()
        .filter_map(|file| Some(PackFile { blob: BlobRef::of(&file.content), sig: file.sig? }));
    Ok((PolicySigned { files: listed.collect(), statements: [statement] }, files))
}

fn show(policies: &Policies, name: &Id) -> PolicyView {
    let versions = policies.versions(name).map(|(version, pack)| VersionView {
        version,
        index: pack.index,
        published_at: pack.at,
        key: pack.key.clone(),
        compromised: policies.keyring().get(&pack.key).is_some_and(|key| key.compromised),
    });
    let assignments = policies.newest_assignments().filter(|assignment| assignment.policy == *name);
    PolicyView {
        name: name.clone(),
        versions: versions.collect(),
        assignments: assignments.cloned().collect(),
    }
}

fn invalid(detail: impl std::fmt::Display) -> Refusal {
    Refusal::new(StatusCode::UNPROCESSABLE_ENTITY, "pack_invalid", detail)
}

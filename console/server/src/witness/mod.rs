//! Witnesses: what each has cosigned, for operators, auditors and sensors.

pub(crate) mod client;
pub(crate) mod context;
pub(crate) mod pages;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use axum::Json;
use axum::extract::State;
use axum::routing::post;
use clap::Args;
use serde::{Deserialize, Serialize};
use sigledger_api::alert::Finding;
use sigledger_api::log::WitnessView;
use sigledger_api::sensor::{Heartbeat, WITNESSED};
use sigledger_api::{Page, host};
use sigledger_core::witness::{Policy, Witness, Witnessed};
use sigledger_core::{Checkpoint, Id, Note, Timestamp};
use sigledger_runtime::callers::Viewer;
use sigledger_runtime::http::{Answer, Body, Routes, Segment};
use sigledger_runtime::incidents;
use sigledger_runtime::notes::Notes;
use sigledger_store::{Row, Scan, Store, Table, View};
use tokio::sync::watch;
use utoipa_axum::routes;

use self::context::{Shared, WitnessContext};

/// How long an export waits for the witnesses to catch up with it.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Args)]
#[command(next_help_heading = "Witnesses")]
pub(crate) struct WitnessArgs {
    /// A tlog-policy file. Each witness in it that has a URL is asked to cosign
    #[arg(long, env = "SIGLEDGER_WITNESS_POLICY", value_name = "FILE")]
    witness_policy: Option<PathBuf>,
    /// How long a witness may fail to cosign before that is an alert
    #[arg(long, env = "SIGLEDGER_WITNESS_LAG", value_name = "TIME", default_value = "5m", value_parser = host::parse_duration)]
    witness_lag: Duration,
}

/// The witnesses that a console is started with.
#[derive(Clone, Default)]
pub(crate) struct Witnessing {
    pub(crate) policy: Policy,
    pub(crate) lag: Duration,
}

/// Where each witness stands, by the id of its key.
pub(crate) struct Witnesses(watch::Sender<Standings>);

pub(crate) type Standings = BTreeMap<Id, Standing>;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Standing {
    cosigned: Option<Cosigned>,
    /// Since when it has been asked without cosigning.
    waiting_since: Option<Timestamp>,
    error: Option<String>,
    /// Whether that error means that it has seen another history.
    conflict: bool,
}

/// A witness's latest cosignature.
#[derive(Clone, Serialize, Deserialize)]
struct Cosigned {
    size: u64,
    at: Timestamp,
    checkpoint: String,
}

impl WitnessArgs {
    pub(crate) fn read(&self) -> Result<Witnessing> {
        let Some(path) = &self.witness_policy else { return Ok(Witnessing::default()) };
        let policy = sigledger_verify::read_witness_policy(path)?;
        let urls: Vec<_> =
            policy.witnesses().iter().filter_map(|it| Some((&it.name, it.url.as_ref()?))).collect();
        ensure!(
            !urls.is_empty(),
            "no witness in {} has a URL, so none can be asked",
            path.display()
        );
        for (name, url) in urls {
            let url = reqwest::Url::parse(url)
                .ok()
                .filter(|url| matches!(url.scheme(), "http" | "https"));
            url.with_context(|| {
                format!("in {}, the URL of {name} is not http:// or https://", path.display())
            })?;
        }
        Ok(Witnessing { policy, lag: self.witness_lag })
    }
}

impl Witnesses {
    pub(crate) fn open(witnessing: &Witnessing, notes: &Notes) -> Answer<Self> {
        let standing = |witness| {
            let cosigned = notes.get(&format!("witness/{}", id_of(witness)))?;
            Ok((id_of(witness), Standing { cosigned, ..Standing::default() }))
        };
        Ok(Self(watch::Sender::new(
            witnessing.policy.witnesses().iter().map(standing).collect::<Answer<_>>()?,
        )))
    }

    pub(crate) fn standings(&self) -> Standings {
        self.0.borrow().clone()
    }

    /// The size that each has cosigned.
    pub(crate) fn sizes(&self) -> Vec<u64> {
        self.0.borrow().values().map(|it| it.cosigned.as_ref().map_or(0, |it| it.size)).collect()
    }

    /// Takes the word of the console that asks them.
    pub(crate) fn set(&self, standings: Standings) {
        self.0.send_replace(standings);
    }

    /// The cosigned checkpoints, one for each size, with every cosignature on it.
    fn checkpoints(&self) -> BTreeMap<u64, Note> {
        let mut merged = BTreeMap::<u64, Note>::new();
        for cosigned in self.0.borrow().values().filter_map(|it| it.cosigned.as_ref()) {
            let Ok(checkpoint) = Checkpoint::parse(&cosigned.checkpoint) else { continue };
            merged
                .entry(cosigned.size)
                .or_insert_with(|| checkpoint.note().clone())
                .merge(checkpoint.note());
        }
        merged
    }

    /// The newest checkpoint, with the cosignatures that it has.
    pub(crate) fn adorn(&self, view: &View) -> String {
        let mut note = view.checkpoint().note().clone();
        if let Some(mut cosigned) =
            self.checkpoints().remove(&view.size()).filter(|it| it.text() == note.text())
        {
            cosigned.merge(&note);
            note.merge(&cosigned);
        }
        note.to_string()
    }
}

/// Deletes the cosignatures that were kept, which are of no use under another origin.
pub(crate) fn forget(store: &dyn Store) -> Result<(), sigledger_store::Error> {
    let kept = store.scan(Table::Notes, Scan::up(b"witness/", b"witness0", usize::MAX))?;
    let delete = |(name, _): Row| (String::from_utf8_lossy(&name).into_owned(), None);
    store.note(&kept.into_iter().map(delete).collect::<Vec<_>>())
}

pub(crate) fn routes() -> Routes<WitnessContext> {
    Routes::new().routes(routes!(list_witnesses)).routes(routes!(show_witnessed))
}

pub(crate) fn sensor_routes() -> axum::Router<Arc<WitnessContext>> {
    let answer = async |State(context): Shared, Body(Heartbeat { seen, .. }): Body<_>| {
        witnessed(&context, seen).map(Json)
    };
    axum::Router::new().route(WITNESSED, post(answer))
}

/// Each cosigned checkpoint, with the proof that ties it to the head of the first `size` entries.
pub(crate) fn witnessed(context: &WitnessContext, size: u64) -> Answer<Vec<Witnessed>> {
    let (checkpoints, view) = (context.witnesses.checkpoints(), context.ledger.view()?);
    let tie = |(cosigned, note): (u64, Note)| {
        let consistency = view.consistency_between(cosigned.min(size), cosigned.max(size))?;
        Ok(Witnessed { checkpoint: note.to_string(), consistency })
    };
    // The leader may have had one cosigned that this console is about to see.
    let is_ahead = |cosigned: u64| context.is_shared() && cosigned > view.size();
    checkpoints.into_iter().filter(|(cosigned, _)| !is_ahead(*cosigned)).map(tie).collect()
}

/// Gives the quorum a few seconds to cover the first `size` entries.
pub(crate) async fn catch_up(context: &WitnessContext, size: u64) {
    let (policy, mut standings) = (&context.witnessing.policy, context.witnesses.0.subscribe());
    let covered = standings.wait_for(|all| {
        policy.is_met(|witness| {
            all.get(&id_of(witness))
                .and_then(|it| it.cosigned.as_ref())
                .is_some_and(|it| it.size >= size)
        })
    });
    let _ = tokio::time::timeout(PATIENCE, covered).await;
}

pub(crate) fn findings(context: &WitnessContext) -> Vec<Finding> {
    let (Witnessing { policy, lag }, all) = (&context.witnessing, context.witnesses.0.borrow());
    let finding = |witness: &Witness| {
        let Standing { waiting_since, error, conflict, .. } = all.get(&id_of(witness))?;
        let (name, cause) = (&witness.name, error.as_deref().unwrap_or("it does not answer"));
        let (code, detail) = match *waiting_since {
            _ if *conflict => (
                "witness_conflict",
                format!("{name} has seen another history of this ledger: {cause}."),
            ),
            Some(since) if context.ledger.now() > since + *lag => {
                ("witness_lagging", format!("{name} has not cosigned since {since}: {cause}."))
            }
            _ => return None,
        };
        Some(incidents::about("witness", &id_of(witness), code, detail))
    };
    policy.witnesses().iter().filter_map(finding).collect()
}

/// List the witnesses, and how far each has cosigned
#[utoipa::path(get, path = "/api/v1/witnesses", security(("api_key" = ["viewer"])),
    responses((status = 200, description = "All of them", body = Page<WitnessView>)))]
pub(crate) async fn list_witnesses(State(context): Shared, _: Viewer) -> Json<Page<WitnessView>> {
    let all = context.witnesses.0.borrow();
    let show = |witness: &Witness| {
        let Standing { cosigned, error, .. } =
            all.get(&id_of(witness)).cloned().unwrap_or_default();
        let (size, at) = cosigned.map(|it| (it.size, it.at)).unzip();
        WitnessView { name: witness.name.clone(), vkey: witness.key.to_string(), size, at, error }
    };
    Json(Page {
        items: context.witnessing.policy.witnesses().iter().map(show).collect(),
        next: None,
    })
}

/// The cosigned checkpoints, each tied to the checkpoint of one size
#[utoipa::path(get, path = "/log/witnessed/{size}", security(()), params(("size" = u64, Path)),
    responses((status = 200, description = "The latest of each witness", body = Vec<Witnessed>)))]
pub(crate) async fn show_witnessed(
    State(context): Shared,
    Segment(size): Segment<u64>,
) -> Answer<Json<Vec<Witnessed>>> {
    witnessed(&context, size).map(Json)
}

fn id_of(witness: &Witness) -> Id {
    witness.key.public().id()
}

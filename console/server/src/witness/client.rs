//! Asks one witness to cosign, as c2sp.org/tlog-witness describes. No append ever waits for this.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use reqwest::{Client, redirect};
use sigledger_core::witness::{AddCheckpoint, WitnessKey};
use sigledger_core::{Digest, Note, Vkey, text};
use sigledger_host as host;
use sigledger_runtime::http::blocking;
use sigledger_runtime::{cluster, guard};
use sigledger_store::View;
use tokio::time::{sleep, timeout};

use super::context::WitnessContext;
use super::options::Endpoint;
use super::pace::Pace;
use super::progress::{Cosigned, Progress, Requests};
use super::reply::Reply;
use super::succession::Succession;

/// How often an idle ledger is cosigned again, so that a sensor can tell it from a ledger whose
/// newer checkpoints are being withheld.
const REFRESH: Duration = Duration::from_secs(60);
/// The wait after the console itself could not make a request.
const PAUSE: Duration = Duration::from_secs(1);

/// The error for a witness that has cosigned a history which this ledger does not extend.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Conflict(String);

struct WitnessClient {
    context: Arc<WitnessContext>,
    client: Client,
    endpoint: Endpoint,
    pace: Pace,
    succession: Succession,
    /// The size that the witness is thought to have.
    old_size: u64,
    /// Whether the last reply named another size than the request did.
    was_corrected: bool,
    /// Whether the last reply had a cosignature, so that the next request can wait for news.
    has_cosigned: bool,
}

struct Request {
    view: Arc<View>,
    /// The retired keys that have signed the checkpoint too.
    retired: Vec<Vkey>,
    body: String,
}

/// Starts a task for each URL of a witness, and one for the timestamp authority.
pub(crate) fn start(context: &Arc<WitnessContext>) -> Result<()> {
    super::timestamps::start(context);
    for endpoint in context.witnessing.endpoints.clone() {
        let client = Client::builder().redirect(redirect::Policy::none());
        let client = if host::is_loopback(endpoint.url.host_str().unwrap_or_default()) {
            client.no_proxy()
        } else {
            client
        };
        let client = client.build().context("cannot set up TLS for the witnesses")?;
        cluster::while_leading(context, move |context| {
            let (client, endpoint) = (client.clone(), endpoint.clone());
            async move { WitnessClient::resume(context, client, endpoint).await.run().await }
        });
    }
    Ok(())
}

impl WitnessClient {
    /// Continues where the last run, or the console that led before, left off.
    async fn resume(context: Arc<WitnessContext>, client: Client, endpoint: Endpoint) -> Self {
        let Requests { mut pace, known_key, old_size } = loop {
            // A failed read has been logged.
            match Requests::read(&context.notes, &endpoint) {
                Ok(requests) => break requests,
                Err(_) => sleep(PAUSE).await,
            }
        };
        pace.chosen = endpoint.interval;
        let succession = Succession::new(known_key);
        Self {
            context,
            client,
            endpoint,
            pace,
            succession,
            old_size,
            was_corrected: false,
            has_cosigned: false,
        }
    }

    async fn run(mut self) {
        let mut changes = self.context.ledger.changes();
        if self.pace.hold(self.context.ledger.now()).is_some() {
            self.fail(&anyhow!("it has asked for a pause in the requests")).await;
        }
        loop {
            let (now, interval) = (self.context.ledger.now(), self.pace.interval());
            let wait = self.pace.wait(now);
            self.update(|_, progress| {
                (progress.next_at, progress.interval) = (Some(now + wait), Some(interval));
                progress.known_key.clone_from(&self.succession.known);
            });
            sleep(wait).await;
            if std::mem::take(&mut self.has_cosigned) {
                let probe = self.succession.until_probe(interval).unwrap_or(REFRESH);
                let _ = timeout(REFRESH.saturating_sub(wait).min(probe), changes.changed()).await;
            }
            changes.mark_unchanged();
            match self.prepare().await {
                Ok(request) => self.ask(request).await,
                Err(error) => {
                    self.fail(&error).await;
                    sleep(PAUSE).await;
                }
            }
        }
    }

    async fn prepare(&mut self) -> Result<Request> {
        let view = self.newest_view().await?;
        // A console that was frozen may have lost the lead to another, which is asking by now.
        ensure!(self.context.is_leading(), "this console no longer leads");
        let retired = self.succession.next_request(view.state().keys(), self.pace.interval());
        let request = AddCheckpoint {
            old_size: self.old_size,
            consistency: view.consistency(self.old_size)?,
            checkpoint: self.context.ledger.countersigned(&view, &retired)?,
        };
        Ok(Request { view, retired, body: request.to_string() })
    }

    /// Returns the newest view, which must be at least as long as what the witness has cosigned.
    async fn newest_view(&mut self) -> Result<Arc<View>> {
        // Another console may have sent the witness a newer checkpoint, so this console catches up
        // first.
        self.context.ledger.confirm().await?;
        let view = self.context.ledger.view()?;
        let (old_size, size) = (self.old_size, view.size());
        if old_size > size {
            self.old_size = 0;
            bail!(Conflict(format!(
                "it has cosigned {old_size} entries, and the ledger has {size}"
            )));
        }
        Ok(view)
    }

    /// Sends one request, and records its outcome.
    async fn ask(&mut self, request: Request) {
        let now = self.context.ledger.now();
        self.update(|_, progress| _ = progress.waiting_since.get_or_insert(now));
        self.pace.begin(now);
        self.save().await;
        let post = self.client.post(self.endpoint.route("add-checkpoint"));
        let (reply, outcome) = match Reply::to(post.body(request.body.clone())).await {
            Ok(reply) => {
                let outcome = self.judge(&request, &reply).await;
                (Some(reply), outcome)
            }
            Err(error) => (None, Err(error)),
        };
        self.pace.end(self.context.ledger.now(), reply.as_ref(), outcome.is_err());
        self.save().await;
        if let Err(error) = outcome {
            self.fail(&error).await;
        }
    }

    /// Acts on a reply. It is no failure if the witness has only shown what to send it instead.
    async fn judge(
        &mut self,
        Request { view, retired, .. }: &Request,
        reply: &Reply,
    ) -> Result<()> {
        let (old_size, size, key) = (self.old_size, view.size(), view.state().ledger_key());
        let was_corrected = std::mem::take(&mut self.was_corrected);
        // For the same size with another root, witnesses answer 409 or 422.
        match (reply.status, reply.body.trim_end().parse::<u64>()) {
            (200, _) => {
                self.accept(view, &reply.body)?;
                self.succession.accepted(key, retired);
                (self.old_size, self.has_cosigned) = (size, true);
                return Ok(());
            }
            (409, Ok(named)) if named != old_size => {
                (self.old_size, self.was_corrected) = (named, true);
                self.newest_view().await?;
                ensure!(
                    !was_corrected,
                    "it keeps naming another size; is a second console signing this ledger?"
                );
            }
            (409 | 422, _) => bail!(Conflict(format!(
                "{size} entries here do not extend the {old_size} that it cosigned"
            ))),
            (403 | 404, _) if self.succession.refused(view.state().keys(), retired) => {}
            (403, _) => bail!("it does not know the ledger's key; give it {key}"),
            (404, _) => bail!("it does not know this ledger, or the URL is wrong; give it {key}"),
            (429, _) => {
                bail!("it answered HTTP 429; --witness-interval may be too short for its quota")
            }
            (status, _) => bail!("it answered HTTP {status}"),
        }
        // The interval before the next request is not the witness's delay.
        self.update(|_, progress| _ = progress.waiting_since.take_if(|_| progress.error.is_none()));
        Ok(())
    }

    /// Keeps the cosignature of each of the witness's keys in the policy, and drops every other
    /// line. It fails only if there is none.
    fn accept(&self, view: &View, lines: &str) -> Result<()> {
        let own = view.checkpoint().note();
        let answer: Note =
            format!("{}\n{lines}", own.text()).parse().context("its answer is no cosignature")?;
        let open = |key: &WitnessKey| {
            let missing = "it cosigned with another key than the policy's, or with no time";
            let (at, cosignature) = key.cosignature(&answer)?.context(missing)?;
            let mut checkpoint = own.clone();
            checkpoint.merge(&cosignature);
            anyhow::Ok(Cosigned { size: view.size(), at, checkpoint: checkpoint.to_string() })
        };
        let mut outcomes: Vec<_> =
            self.endpoint.witnesses.iter().map(|witness| open(&witness.key)).collect();
        if outcomes.iter().all(Result::is_err) {
            return outcomes.remove(0).map(drop);
        }
        self.update(|place, progress| match &outcomes[place] {
            Ok(cosigned) => {
                (progress.cosigned, progress.waiting_since) = (Some(cosigned.clone()), None);
                (progress.error, progress.conflict) = (None, false);
            }
            Err(error) => (progress.error, progress.conflict) = (Some(cause_of(error)), false),
        });
        Ok(())
    }

    /// Records why the witness has not cosigned.
    async fn fail(&self, error: &anyhow::Error) {
        let (cause, is_conflict) = (cause_of(error), error.is::<Conflict>());
        if is_conflict {
            self.fetch_proof().await;
        }
        let now = self.context.ledger.now();
        self.update(|place, progress| {
            if progress.error.is_none() {
                let witness = text::visible(&self.endpoint.witnesses[place].name);
                tracing::warn!(%witness, "no cosignature: {cause}");
            }
            progress.waiting_since.get_or_insert(now);
            // A conflict is remembered, because a witness that has seen another history has still
            // seen it when it becomes unreachable.
            if !progress.conflict || is_conflict {
                (progress.error, progress.conflict) = (Some(cause.clone()), is_conflict);
            }
        });
    }

    /// Fetches the checkpoint that the witness has cosigned, and checks the ledger against it. Only
    /// such a checkpoint can stop the console: the witness's claim alone does not.
    async fn fetch_proof(&self) {
        let Ok(view) = self.context.ledger.view() else { return };
        let origin = Digest::of(view.state().ledger_key().name().as_bytes()).hex();
        let get = self.client.get(self.endpoint.route(&format!("{origin}/checkpoint")));
        if let Ok(Reply { status: 200, body, .. }) = Reply::to(get).await {
            let context = Arc::clone(&self.context);
            // The check logs its own result.
            let _ = blocking(move || guard::hold_against(&context, &body, "a witness")).await;
        }
    }

    /// Changes the progress of each of the witness's keys. `change` gets the key's place among them.
    fn update(&self, change: impl Fn(usize, &mut Progress)) {
        self.context.witnesses.0.send_modify(|all| {
            for (place, witness) in self.endpoint.witnesses.iter().enumerate() {
                change(place, all.entry(witness.key.id()).or_default());
            }
        });
    }

    async fn save(&self) {
        let (pace, known_key) = (self.pace.clone(), self.succession.known.clone());
        let mut notes =
            vec![Requests { pace, known_key, old_size: self.old_size }.note(&self.endpoint)];
        if self.has_cosigned {
            notes.extend(self.context.witnesses.notes(&self.endpoint));
        }
        // A failed write has been logged, and the next one replaces it.
        let _ = self.context.notes.write(notes).await;
    }
}

fn cause_of(error: &anyhow::Error) -> String {
    text::visible(&host::all_causes(&**error)).into_owned()
}

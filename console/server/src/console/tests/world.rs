//! The test harness: a console that runs in the test's process, and its callers.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::http::{Request, StatusCode};
use serde::Serialize;
use serde_json::{Value, json};
use sigledger_api::dpop::{DPOP, Proof};
use sigledger_api::sensor::{TOKEN, TokenRequest};
use sigledger_core::ledger::HandoverClaim;
use sigledger_core::{Digest, Event, LedgerKey, Name, PublicKey, SecretKey, Timestamp};
use sigledger_runtime::http;
use sigledger_runtime::seal::Seal;
use sigledger_runtime::sync::lock;
use sigledger_store::{Clock, Proposal, Query, Recoverable, RocksStore, Term, View};
use tempfile::TempDir;
use tokio::runtime::Runtime;
use tower::ServiceExt;

use super::faulty::Faulty;
use crate::console::state::{Config, Console};
use crate::console::{routers, run, upkeep};
use crate::fleet::peer::PeerCertificate;
use crate::setup::{init, reset};

/// Where sensors reach the console, in token mode too.
pub(crate) const URL: &str = "https://localhost";
const START_MILLIS: u64 = 1_800_000_000_000;

/// A console that runs in the test's process without sockets, on a clock that the test moves, along
/// with its callers.
pub(crate) struct World {
    pub(crate) people: People,
    pub(crate) store: Arc<Faulty>,
    runtime: Runtime,
    routers: [Router; 2],
    console: Arc<Console>,
    millis: Arc<AtomicU64>,
    folder: TempDir,
}

/// The secrets that have been handed out, and the ids that have been seen.
#[derive(Default)]
pub(crate) struct People {
    pub(crate) api_keys: Vec<String>,
    pub(crate) operators: Vec<String>,
    pub(crate) tokens: Vec<SecretKey>,
    pub(crate) machines: Vec<Machine>,
    /// Every answer that has been given, until a test takes them.
    pub(crate) answers: Mutex<Vec<Value>>,
}

pub(crate) struct Machine {
    pub(crate) name: Name,
    pub(crate) identity: SecretKey,
    pub(crate) token: SecretKey,
    pub(crate) first_key: rcgen::KeyPair,
    pub(crate) certificates: Vec<Digest>,
    pub(crate) seq: u64,
}

impl Machine {
    pub(crate) fn new(name: &str, seed: &[u8; 32], token: SecretKey) -> Self {
        Self {
            name: name.parse().unwrap(),
            identity: SecretKey::from_seed(seed),
            token,
            first_key: rcgen::KeyPair::generate().unwrap(),
            certificates: Vec::new(),
            seq: 1,
        }
    }
}

impl World {
    pub(crate) fn new() -> Self {
        let (folder, millis) = (TempDir::new().unwrap(), Arc::new(AtomicU64::new(START_MILLIS)));
        let key = LedgerKey::new("example.com/random", SecretKey::from_seed(&[1; 32])).unwrap();
        let store = Arc::new(RocksStore::open(&folder.path().join("store")).unwrap());
        let recovery_key = SecretKey::from_seed(&[2; 32]).public();
        let admin = init::create(
            store,
            &seal(),
            clock(&millis),
            &key,
            recovery_key,
            "admin".parse().unwrap(),
        );
        let api_keys = vec![admin.unwrap().text.to_string()];
        Self::open(
            People { api_keys, operators: vec!["admin".into()], ..People::default() },
            millis,
            folder,
            None,
        )
    }

    /// Closes and reopens the console. It must come back in the same state, apart from the record
    /// of its start.
    pub(crate) fn restart(self) -> Self {
        let before = self.view().state().clone();
        let world = self.restart_with(None);
        let start = http::entry_at(&world.view(), before.size()).unwrap();
        assert_eq!(
            world.view().state(),
            &sigledger_core::rules::apply(Some(before), &start, || None).unwrap()
        );
        world
    }

    /// Restarts the console as a build with this embedded vendor key would.
    pub(crate) fn restart_with(self, embedded_key: Option<PublicKey>) -> Self {
        let Self { people, store, runtime, routers, console, millis, folder } = self;
        drop((runtime, routers, console, store));
        Self::open(people, millis, folder, embedded_key)
    }

    /// Closes the console, and continues as if its secrets had been lost.
    pub(crate) fn reset(self) -> Self {
        let Self { mut people, store, runtime, routers, console, millis, folder } = self;
        let view = console.ledger.view().unwrap();
        let admin = people.api_keys[0].split('_').nth(1).unwrap().parse().unwrap();
        let admin = view.state().access().api_key(&admin).unwrap().operator.clone();
        drop((runtime, routers, console, view));
        let history = Recoverable::check(store.clone()).unwrap();
        let by = (&SecretKey::from_seed(&[2; 32]), admin, None);
        let (_, api_key) = reset::recover(
            store,
            (history, None),
            &seal(),
            clock(&millis),
            by,
            Proposal::default(),
        )
        .unwrap();
        people.api_keys.insert(0, api_key.text.to_string());
        Self::open(people, millis, folder, None)
    }

    /// Rotates the recovery key, and records that the console has stopped.
    pub(crate) fn wind_down(&self) {
        let [old, new] = [2, 200].map(|seed| SecretKey::from_seed(&[seed; 32]));
        let statements = HandoverClaim::sign(self.view().state().origin(), &old, &new);
        let body = json!({ "statements": statements });
        let post = |key: &String| self.operator_posts(key, "/api/v1/recovery-keys", body.clone());
        self.people.api_keys.iter().find_map(post);
        self.runtime.block_on(run::record_stop(&self.console));
    }

    /// Sends each request while commits are blocked, and hangs up on it. Returns once everything is
    /// committed.
    pub(crate) fn hang_up_on(&self, requests: impl IntoIterator<Item = Request<Body>>) {
        static STALL: Mutex<()> = Mutex::new(());
        let stalled = lock(&STALL);
        let stall = Proposal::default().guard(|_| STALL.lock().is_ok());
        let _stall = self.console.ledger.submit(stall).unwrap();
        for request in requests {
            let answer = self.routers[0].clone().oneshot(request);
            let patience = Duration::from_millis(100);
            let answer =
                self.runtime.block_on(async { tokio::time::timeout(patience, answer).await });
            assert!(answer.is_err(), "{answer:?}");
        }
        drop(stalled);
        self.runtime.block_on(async {
            let _after_them = self.console.lock_accounts().await.unwrap();
            self.console.append_all(Proposal::default()).await.unwrap();
        });
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.console.ledger.now()
    }

    /// Sends a `POST` as the admin, with an idempotency key.
    pub(crate) fn post_once(&self, key: &str, path: &str, body: &Value) -> Value {
        self.answer(0, self.keyed(key, path, body))
    }

    /// Sends a `POST` as the admin with an idempotency key, as a caller who never sees the answer.
    pub(crate) fn post_unanswered(&self, key: &str, path: &str, body: &Value) -> StatusCode {
        self.call(0, self.keyed(key, path, body)).0
    }

    fn keyed(&self, key: &str, path: &str, body: &Value) -> Request<Body> {
        let request = Request::post(format!("/api/v1/{path}")).header("idempotency-key", key);
        let request =
            request.header("authorization", format!("Bearer {}", self.people.api_keys[0]));
        request.body(body.to_string().into()).unwrap()
    }

    /// Sends a `GET`, or with a body a `POST`. Returns the answer or the problem.
    pub(crate) fn ask(&self, api_key: &str, path: &str, body: Option<Value>) -> Value {
        let request = if body.is_some() { Request::post(path) } else { Request::get(path) };
        let request = request.header("authorization", format!("Bearer {api_key}"));
        self.answer(
            0,
            request.body(body.map_or(Body::empty(), |body| body.to_string().into())).unwrap(),
        )
    }

    /// Sends a `POST` that must succeed, in the `session` that an earlier call returned. The cookie
    /// is added to the answer.
    pub(crate) fn browser_posts(&self, session: &Value, path: &str, body: &Value) -> Value {
        self.browser_tries(session, path, body).unwrap()
    }

    pub(crate) fn browser_tries(
        &self,
        session: &Value,
        path: &str,
        body: &Value,
    ) -> Result<Value, Value> {
        let held = |name: &str| session[name].as_str().unwrap_or_default();
        let request = Request::post(format!("/api/v1/{path}")).header("cookie", held("cookie"));
        let request = request.header("x-csrf-token", held("csrf"));
        let request = request.body(Body::from(body.to_string())).unwrap();
        self.runtime.block_on(async {
            let (head, body) = self.routers[0].clone().oneshot(request).await.unwrap().into_parts();
            let mut answer: Value =
                serde_json::from_slice(&to_bytes(body, usize::MAX).await.unwrap()).unwrap();
            answer["cookie"] =
                head.headers.get("set-cookie").map(|cookie| cookie.to_str().unwrap()).into();
            if head.status.is_success() { Ok(answer) } else { Err(answer) }
        })
    }

    /// Calls the console's own code, as a handler would.
    pub(crate) fn within<T>(&self, call: impl AsyncFnOnce(&Console) -> T) -> T {
        self.runtime.block_on(call(&self.console))
    }

    pub(crate) fn move_clock(&self, seconds: i64) {
        self.millis.fetch_add((seconds * 1000).cast_unsigned(), Ordering::SeqCst);
    }

    /// Runs the console's periodic upkeep once.
    pub(crate) fn tick(&self) {
        self.runtime.block_on(upkeep::tick(&self.console));
    }

    /// Asks for access tokens, with a proof by this key.
    pub(crate) fn ask_for_tokens(&self, identity: &SecretKey, request: &TokenRequest) -> Value {
        let proof = Proof::new("POST", &format!("{URL}{TOKEN}"), None, self.now()).unwrap();
        let post = Request::post(TOKEN).header(DPOP, proof.sign(identity));
        self.answer(1, post.body(json!(request).to_string().into()).unwrap())
    }

    pub(crate) fn view(&self) -> Arc<View> {
        self.console.ledger.view().unwrap()
    }

    /// Sends an operator's `POST`, and returns the answer if it succeeded. Checks that a refusal
    /// has changed nothing.
    pub(crate) fn operator_posts(&self, api_key: &str, path: &str, body: Value) -> Option<Value> {
        let size = self.view().size();
        let answer = agreed(self.ask(api_key, path, Some(body.clone())));
        assert_eq!(self.view().size() > size, answer.is_some(), "{path} {body}");
        answer
    }

    pub(crate) fn sensor_posts(
        &self,
        peer: Option<Digest>,
        path: &str,
        body: impl Serialize,
    ) -> Option<Value> {
        agreed(self.sensor_asks(peer, path, body))
    }

    pub(crate) fn sensor_asks(
        &self,
        peer: Option<Digest>,
        path: &str,
        body: impl Serialize,
    ) -> Value {
        self.sensor_sends(peer, path, json!(body).to_string().into())
    }

    pub(crate) fn sensor_sends(&self, peer: Option<Digest>, path: &str, body: Body) -> Value {
        let mut request = Request::post(path).body(body).unwrap();
        if let Some(fingerprint) = peer {
            request.extensions_mut().insert(PeerCertificate(fingerprint));
        }
        self.answer(1, request)
    }

    /// Exports everything with the first API key that still works, and returns the zip's path.
    pub(crate) fn export(&self) -> PathBuf {
        let export = |key| Some((key, self.operator_posts(key, "/api/v1/exports", json!({}))?));
        let (key, receipt) =
            self.people.api_keys.iter().map(String::as_str).find_map(export).unwrap();
        let path = self.folder.path().join("evidence.zip");
        let zip = self.download(key, &format!("/api/v1/exports/{}", receipt["index"]));
        std::fs::write(&path, zip).unwrap();
        path
    }

    /// The body of the answer to a `GET`.
    pub(crate) fn download(&self, api_key: &str, path: &str) -> Vec<u8> {
        let request = Request::get(path).header("authorization", format!("Bearer {api_key}"));
        self.call(0, request.body(Body::empty()).unwrap()).1.to_vec()
    }

    /// The types that the ledger has an entry of.
    pub(crate) fn types(&self) -> impl Iterator<Item = &'static str> {
        Event::names().filter(|name| {
            let query = Query {
                filters: vec![vec![Term::Type((*name).into())]],
                limit: 1,
                ..Query::default()
            };
            !self.view().search(&query).unwrap().is_empty()
        })
    }

    fn open(
        people: People,
        millis: Arc<AtomicU64>,
        folder: TempDir,
        embedded_key: Option<PublicKey>,
    ) -> Self {
        let store = Faulty::new(Arc::new(RocksStore::open(&folder.path().join("store")).unwrap()));
        let mut config =
            Config { sensor_urls: vec![URL.into()], embedded_key, ..Config::default() };
        config.party = crate::access::relying_party::RelyingParty::at(URL);
        config.runtime.id = Some("main".parse().unwrap());
        config.proxies.token_url.push(URL.into());
        let console =
            Arc::new(Console::open(store.clone(), &seal(), clock(&millis), config).unwrap());
        let routers = [routers::operator_router, routers::sensor_router]
            .map(|make| make(Arc::clone(&console)));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        Self { people, store, runtime, routers, console, millis, folder }
    }

    fn answer(&self, listener: usize, request: Request<Body>) -> Value {
        let (status, body) = self.call(listener, request);
        let body: Value = serde_json::from_slice(&body).unwrap();
        assert!(
            status.is_success() || status.is_client_error() && body["code"].is_string(),
            "{body}"
        );
        lock(&self.people.answers).push(body.clone());
        body
    }

    fn call(&self, listener: usize, request: Request<Body>) -> (StatusCode, Vec<u8>) {
        self.runtime.block_on(async {
            let response = self.routers[listener].clone().oneshot(request).await.unwrap();
            (response.status(), to_bytes(response.into_body(), usize::MAX).await.unwrap().into())
        })
    }
}

fn agreed(answer: Value) -> Option<Value> {
    // A `code` alone does not mark a refusal, because an invitation has one too.
    (answer.get("code").is_none() || !answer["status"].is_number()).then_some(answer)
}

fn seal() -> Seal {
    Seal::new(&[3; 32], "seal.key".as_ref())
}

fn clock(millis: &Arc<AtomicU64>) -> Clock {
    let millis = Arc::clone(millis);
    Arc::new(move || Timestamp::from_millis(millis.load(Ordering::SeqCst)))
}

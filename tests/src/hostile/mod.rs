//! A mock of a console that an attacker controls, for testing a real sensor against. It has the
//! ledger key and the CA's key but no offline key, and it obeys no rule. Its ledger must stay under
//! 256 entries, and is valid until a test spoils it or a sensor renews.

mod ledger;
mod server;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, SystemTime};

use rcgen::{
    BasicConstraints, CertificateParams, CertificateSigningRequestParams, CertifiedIssuer, IsCa,
    KeyPair,
};
use serde_json::{Value, json};
use sigledger_api::EnrollmentToken;
use sigledger_api::sensor::{self, Grant};
use sigledger_core::fleet::Certificate;
use sigledger_core::{BlobRef, Digest, Id, LedgerKey, SecretKey};
use sigledger_host as host;

use self::server::Server;
use crate::{Author, Sensor, wait_until};

pub use self::ledger::UncheckedLedger;

const DAY: Duration = Duration::from_secs(24 * 60 * 60);
/// The index of the entry that created the CA. The next entry activates the CA.
const CA_ENTRY: u64 = 3;

type Route = Box<dyn Fn(&UncheckedLedger, &Value) -> (u16, Value) + Send>;

/// The mock console. It enrolls, renews, answers heartbeats and takes reports. A test can add other
/// routes.
pub struct HostileConsole {
    state: Arc<Mutex<HostileState>>,
    server: Server,
    token: SecretKey,
}

/// The state that the mock answers from. No request is served while a test holds its lock.
pub struct HostileState {
    /// The mock's ledger.
    pub ledger: UncheckedLedger,
    /// The policy cursor that the answers to heartbeats give.
    pub cursor: u64,
    /// Whether the answers to heartbeats ask for a renewal. Granting a renewal clears this.
    pub renew: bool,
    /// The indexes of the entries that a grant presents as the policy key entries.
    pub policy_keys: Vec<u64>,
    /// Whether the answers to heartbeats say that a command is waiting.
    pub work: bool,
    /// The existing sensor that the next request to enroll is merged into.
    pub merge_into: Option<Id>,
    /// The path and body of each upload of command output. The mock accepts every upload.
    pub uploads: Vec<(String, Vec<u8>)>,
    ca: CertifiedIssuer<'static, KeyPair>,
    routes: HashMap<&'static str, Route>,
    requests: Vec<(String, Value)>,
}

impl HostileConsole {
    /// The index of the entry that made the token, which has the label `web`.
    pub const TOKEN_ENTRY: u64 = 2;
    /// The actor of the one operator, an admin.
    pub const ADMIN: &str = "operator:admin";

    /// Starts to serve a new ledger, on a loopback port that the system picks.
    pub fn start() -> Self {
        let [key, recovery, token] = [(); 3].map(|()| Author::default().0);
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let ca = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();

        let mut ledger = UncheckedLedger::new(LedgerKey::new("hostile", key).unwrap());
        let genesis = json!({
            "origin": "hostile", "ledger_key": ledger.key.vkey(), "recovery_key": recovery.public(),
        });
        ledger.append("ledger.created", "ledger:self", genesis);
        let admin = json!({ "role": "admin", "profile": BlobRef::of(b"admin") });
        ledger.append("operator.created", Self::ADMIN, admin);
        let terms = json!({
            "key": token.public(), "uses": 2, "expires_at": host::now() + DAY,
            "needs_approval": false, "labels": ["web"],
        });
        ledger.append_as(
            Self::ADMIN,
            "token.created",
            &format!("token:{}", token.public().id()),
            terms,
        );
        let certificate = Certificate::of_ca(ca.der()).unwrap();
        let subject = format!("ca:{}", certificate.issuer);
        ledger.append_as(
            Self::ADMIN,
            "ca.created",
            &subject,
            json!({ "certificate": certificate }),
        );
        ledger.append_as(Self::ADMIN, "ca.activated", &subject, json!({}));

        let tls = server::tls(&ca);
        let state = Arc::new(Mutex::new(HostileState {
            ledger,
            cursor: 0,
            renew: false,
            policy_keys: Vec::new(),
            work: false,
            merge_into: None,
            uploads: Vec::new(),
            ca,
            routes: HashMap::new(),
            requests: Vec::new(),
        }));
        let shared = state.clone();
        let handler = move |path: &str, body| shared.lock().unwrap().serve(path, body);
        Self { state, server: Server::start(tls, Arc::new(handler)), token }
    }

    /// Enrolls a real sensor.
    pub fn enroll(&self) -> Sensor {
        let token = {
            let state = self.state();
            EnrollmentToken {
                sensor: None,
                key: self.token.clone(),
                urls: vec![format!("https://{}", self.server.address)],
                ca: Digest::of(state.ca.der()),
                vkey: state.ledger.key.vkey().clone(),
            }
        };
        let sensor = Sensor::default();
        // A reusable token approves no name that is in use.
        let name = format!("web-{}", self.state().ledger.size());
        sensor.enroll(token.reveal(), &["--name", &name]).wait().succeeds();
        sensor
    }

    /// Locks the mock's state, so that the test can read or change it.
    pub fn state(&self) -> MutexGuard<'_, HostileState> {
        self.state.lock().unwrap()
    }

    /// Waits for three more heartbeats. By then the sensor has acted on everything that came
    /// before.
    #[track_caller]
    pub fn wait_for_heartbeats(&self) {
        let count = || self.state().requests(sensor::HEARTBEAT).len();
        let before = count();
        wait_until("heartbeats", || count() >= before + 3);
    }
}

impl HostileState {
    /// Answers a route with this status and body from now on.
    pub fn route(
        &mut self,
        path: &'static str,
        answer: impl Fn(&UncheckedLedger, &Value) -> (u16, Value) + Send + 'static,
    ) {
        self.routes.insert(path, Box::new(answer));
    }

    /// Answers a route with a problem document from now on.
    pub fn refuse(&mut self, path: &'static str, status: u16, code: &'static str) {
        self.route(path, move |_, _| problem(status, code));
    }

    /// Restores a route's default answer.
    pub fn reset(&mut self, path: &str) {
        self.routes.remove(path);
    }

    /// Returns the body of each request to a route, oldest first.
    pub fn requests(&self, path: &str) -> Vec<Value> {
        self.requests.iter().filter(|(to, _)| to == path).map(|(_, body)| body.clone()).collect()
    }

    fn serve(&mut self, path: &str, body: Vec<u8>) -> (u16, Value) {
        if path.starts_with(sensor::OUTPUT) {
            self.uploads.push((path.to_owned(), body));
            return (200, json!({ "index": null }));
        }
        let body: Value = serde_json::from_slice(&body).unwrap();
        self.requests.push((path.to_owned(), body.clone()));
        if let Some(route) = self.routes.get(path) {
            return route(&self.ledger, &body);
        }
        let seen = body["seen"].as_u64().unwrap_or(0);
        let answer = match path {
            sensor::NONCE => json!({ "nonce": "nonce", "time": host::now() }),
            sensor::ENROLL => {
                let id = &body["statements"][1]["claim"]["sensor"];
                let own = format!("sensor:{}", id.as_str().unwrap());
                let requested = json!({ "statements": body["statements"] });
                self.ledger.append_as(&own, "enrollment.requested", &own, requested);
                json!({ "sensor": id, "grant": self.grant(id, &body, seen) })
            }
            sensor::RENEW => {
                self.renew = false;
                json!(self.grant(&body["statement"]["claim"]["sensor"], &body, seen))
            }
            sensor::HEARTBEAT | sensor::CHECKPOINT => json!({
                "checkpoint": self.ledger.checkpoint().to_string(),
                "consistency": self.ledger.consistency(seen),
                "time": host::now(),
                "max_skew_seconds": 120,
                "margin_seconds": 60,
                "renew": self.renew,
                "generation": 0,
                "cas": CA_ENTRY + 1,
                "policy": self.cursor,
                "approvals": 0,
                "work": self.work,
            }),
            sensor::AUTHORITIES => json!({
                "cursor": CA_ENTRY + 1,
                "checkpoint": self.ledger.checkpoint().to_string(),
                "consistency": self.ledger.consistency(seen),
                "cas": [{
                    "certificate": self.ca.pem(),
                    "created": self.ledger.receipt(CA_ENTRY),
                    "activated": self.ledger.receipt(CA_ENTRY + 1),
                }],
            }),
            sensor::REPORT => json!({ "index": self.log_report(&body) }),
            _ => return problem(404, "not_found"),
        };
        (200, answer)
    }

    /// Logs a report on approvers or commands, as an honest console would.
    fn log_report(&mut self, report: &Value) -> Option<u64> {
        let (name, statement) = report.as_object()?.iter().next()?;
        let (kind, about) = match name.as_str() {
            "pinned" => ("approver.pinned", "sensor"),
            "unpinned" => ("approver.unpinned", "sensor"),
            "quorum" => ("approver.quorum_set", "sensor"),
            "revoked" => ("preapproval.revoked", "preapproval"),
            "executed" => ("command.executed", "command"),
            "refused" => ("command.refused", "command"),
            _ => return None,
        };
        let named = |kind: &str| format!("{kind}:{}", statement["claim"][kind].as_str().unwrap());
        let data = json!({ "statements": [statement] });
        Some(self.ledger.append_as(&named("sensor"), kind, &named(about), data))
    }

    fn grant(&mut self, id: &Value, request: &Value, seen: u64) -> Grant {
        let csr = request["csr"].as_str().unwrap();
        let mut csr = CertificateSigningRequestParams::from_pem(csr).unwrap();
        csr.params.not_after = (SystemTime::now() + DAY).into();
        let issued = csr.signed_by(&self.ca).unwrap();
        let logged = Certificate::of_sensor(issued.der(), Id::from(Digest::of(self.ca.der())));
        let (logged, subject) = (logged.unwrap(), format!("sensor:{}", id.as_str().unwrap()));
        let ledger = &mut self.ledger;
        let index = match self.merge_into.take() {
            Some(record) => {
                let key = &request["statements"][1]["key"];
                let data = json!({ "request": id, "identity_key": key, "certificate": logged, "labels": [] });
                ledger.append("sensor.reenrolled", &format!("sensor:{record}"), data)
            }
            None => ledger.append("sensor.enrolled", &subject, json!({ "certificate": logged })),
        };
        Grant {
            certificate: issued.pem(),
            certificate_ref: logged.fingerprint,
            expires_at: logged.not_after,
            receipt: ledger.receipt(index),
            ca: self.ca.pem(),
            ca_receipt: ledger.receipt(CA_ENTRY),
            genesis: ledger.receipt(0),
            policy_keys: self.policy_keys.iter().map(|index| ledger.receipt(*index)).collect(),
            consistency: ledger.consistency(seen),
        }
    }
}

fn problem(status: u16, code: &str) -> (u16, Value) {
    (status, json!({ "status": status, "title": code, "code": code, "detail": "Take my word." }))
}

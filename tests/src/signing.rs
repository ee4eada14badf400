//! Operators who sign, through the API alone.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use sigledger_api::signing::{NewSignatures, ProposalView, Unsigned};
use sigledger_api::{Client, ClientError};
use sigledger_core::signing::{SignedData, SshKey, SshSignature};
use sigledger_core::{Id, SecretKey};

use crate::{Console, problem};

/// An operator with an API key and an Ed25519 signing key.
pub struct Signer {
    /// The operator's id.
    pub id: Id,
    /// The operator's API key.
    pub api_key: String,
    /// A client with that API key.
    pub client: Client,
    /// The signing key.
    pub key: SecretKey,
}

impl Console {
    /// Gives the first admin a signing key, and turns signing on.
    pub fn turn_signing_on(&self) -> Signer {
        let key = new_key();
        let request = json!({"key": {"key": SshKey::from(key.public()), "name": "laptop"}});
        let unsigned = unsigned(self.api().post::<Value>("/api/v1/signing/enable", &request));
        let (id, api_key) = (unsigned.proposal.requester.clone(), self.api_key().to_owned());
        let admin = Signer { id, api_key, client: self.api().clone(), key };
        admin.sign(&unsigned.proposal).unwrap();
        admin
    }

    /// Adds an operator with a signing key. The first of `admins` asks, and they all sign.
    pub fn add_signer(&self, name: &str, role: &str, admins: &[&Signer]) -> Signer {
        let act = |path: &str, body: Value| admins[0].act::<Value>(path, &body, &admins[1..]);
        let id = act("/api/v1/operators", json!({"name": name, "role": role}))["id"].take();
        let made = act("/api/v1/api-keys", json!({"name": name, "operator": id}));
        let api_key = made["api_key"].as_str().unwrap().to_owned();
        let (id, client) = (serde_json::from_value(id).unwrap(), self.client(&api_key));
        let new = Signer { id, api_key, client, key: new_key() };
        let key = json!({"key": SshKey::from(new.key.public()), "name": "laptop"});
        new.act::<Value>("/api/v1/signing-keys", &key, admins);
        new
    }
}

impl Signer {
    /// Makes a request that needs signatures, and returns the refusal's proposal.
    #[track_caller]
    pub fn ask(&self, path: &str, body: &impl Serialize) -> Unsigned {
        unsigned(self.client.append::<Value>(path, body, None))
    }

    /// Signs a proposal's claim, and sends the signature.
    pub fn sign(&self, proposal: &ProposalView) -> Result<ProposalView, ClientError> {
        let data = SignedData::of(proposal.claim.as_ref().unwrap().as_bytes());
        let signatures = vec![SshSignature::sign(&data, &self.key).to_armor()];
        let path = format!("/api/v1/proposals/{}/sign", proposal.id);
        self.client.post(&path, &NewSignatures { signatures })
    }

    /// Makes a request, signs it, has `others` sign it too, and returns its answer.
    #[track_caller]
    pub fn act<T: DeserializeOwned>(
        &self,
        path: &str,
        body: &impl Serialize,
        others: &[&Self],
    ) -> T {
        let Unsigned { proposal, idempotency_key, .. } = self.ask(path, body);
        for signer in [self].iter().chain(others) {
            signer.sign(&proposal).unwrap();
        }
        self.client.append(path, body, Some(&idempotency_key)).unwrap()
    }
}

#[track_caller]
fn unsigned<T>(outcome: Result<T, ClientError>) -> Unsigned {
    let problem = problem(outcome);
    assert_eq!(problem.status, 428, "{problem}");
    *problem.unsigned.unwrap()
}

fn new_key() -> SecretKey {
    SecretKey::from_seed(&sigledger_host::random().unwrap())
}

//! Exercises signing keys, quorums and proposals.

use serde_json::{Value, json};
use sigledger_core::SecretKey;
use sigledger_core::signing::{ActionKind, SignedData, SshKey, SshSignature};

use super::world::World;

/// Turns signing on, sets quorums by a claim that fills two entries, rejects a proposal, and
/// removes the key.
pub(crate) fn live_through(world: &World) -> Option<()> {
    let (admin, key) = (&world.people.api_keys[0], SecretKey::from_seed(&[77; 32]));
    let post = |path: &str, body| world.operator_posts(admin, &format!("/api/v1/{path}"), body);
    let propose = |path: &str, body: Value, keys: &[&SecretKey]| {
        let refusal = world.ask(admin, &format!("/api/v1/{path}"), Some(body));
        let proposal = &refusal["unsigned"]["proposal"];
        let data = SignedData::of(proposal["claim"].as_str()?.as_bytes());
        let signatures = keys.iter().map(|key| SshSignature::sign(&data, key).to_armor());
        let path = format!("proposals/{}", proposal["id"].as_str()?);
        post(&format!("{path}/sign"), json!({ "signatures": Vec::from_iter(signatures) }))?;
        Some(path)
    };
    let public = SshKey::from(key.public());
    propose("signing/enable", json!({ "key": { "key": public, "name": "laptop" } }), &[&key])?;
    let quorums = json!({ "kinds": ActionKind::ALL, "signers": 1, "reason": "\"".repeat(2000) });
    propose("signing/quorums", quorums, &[&key])?;
    post(&format!("{}/reject", propose("cas", json!({}), &[])?), json!({}))?;
    post(&format!("signing-keys/{}/remove", public.id()), json!({})).map(drop)
}

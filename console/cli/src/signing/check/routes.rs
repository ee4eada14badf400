//! The one table of the routes whose claims the command line signs.

use anyhow::Result;

use super::asked::{Asked, Expected};
use super::terms::fields;
use super::{access, fleet, settings, work};

/// What a request's claim must be.
pub(super) struct Route {
    /// The paths below `/api/v1/`, separated by spaces. `*` stands for an id or a name.
    paths: &'static str,
    /// The type of its main step, and then any other type that gives trust and that only it makes.
    pub(super) types: &'static [&'static str],
    /// Whether some or all of its requests only withdraw trust.
    pub(super) may_withdraw: bool,
    pub(super) expect: Expect,
}

type Expect = fn(&Asked<'_>) -> Result<Vec<Expected>>;
type Types = &'static [&'static str];

#[rustfmt::skip]
const ROUTES: &[Route] = &[
    grant("tokens", &["token.created"], fleet::token),
    grant("sensors/*/approve fleet/approve", &["enrollment.approved"], fleet::approval),
    grant("sensors/*/release bulk/sensors/release", &["sensor.released"], decision),
    grant("bulk/sensors/release-recovered", &["sensor.released"], fleet::recovered),
    grant("sensors/*/labels", &["sensor.labeled"], fleet::labels),
    grant("bulk/sensors/labels", &["sensor.labeled"], fleet::label_changes),
    grant("cas", &["ca.created"], fleet::new_ca),
    grant("cas/*/activate", &["ca.activated"], decision),
    grant("policies/*/assign bulk/policies/*/assign", &["policy.assigned"], work::assignment),
    grant("policies/*/versions", &["policy.signed"], work::pack),
    either("sensors/*/enforcement bulk/sensors/enforcement", &["enforcement.changed"], work::mode),
    grant("policy-keys", &["policy_key.pinned"], work::policy_key),
    grant("commands", &["command.requested"], work::command),
    grant("commands/*/approve", &["command.approved"], decision),
    grant("commands/*/release", &["output.released"], decision),
    grant("code-keys", &["code_key.activated"], work::code_key),
    grant("approvers", &["approver.named"], work::approver),
    grant("operators", &["operator.created"], access::operator),
    grant("operators/*/invite", &["operator.invited", "operator.profile_changed"], access::invitation),
    either("operators/*/role bulk/operators/role", &["operator.role_changed"], access::role),
    either("operators/*/mfa/waive", &["operator.mfa_waived"], access::waiver),
    grant("api-keys", &["api_key.created"], access::api_key),
    grant("providers", &["provider.configured"], access::provider),
    either("providers/*", &["provider.configured"], access::provider),
    grant("signing-keys", &["signing_key.added"], access::signing_key),
    grant("signing/enable", &["signing.enabled"], access::enabling),
    grant("signing/quorums", &["signing.quorum_set"], access::quorums),
    grant("license/key", &["license_key.pinned"], settings::vendor_key),
    grant("license", &["license.imported"], settings::license),
    grant("settings", &["settings.changed"], settings::as_asked),
    grant("clock/correct", &["clock.corrected"], settings::as_asked),
    grant("recovery-keys", &["recovery_key.rotated"], settings::as_asked),
    grant("ledger-keys", &["ledger.key_rotated"], settings::ledger_key),
    grant("channels", &["channel.configured"], settings::new_channel),
    grant("channels/*", &["channel.configured"], settings::channel),
    grant("channels/*/remove", &["channel.removed"], decision),
    grant("erasures", &["blob.erased", "script.erased"], settings::erasure),
    withdrawal("tokens/*/revoke bulk/tokens/revoke", &["token.revoked"]),
    withdrawal("sensors/*/deny bulk/sensors/deny", &["enrollment.denied"]),
    withdrawal("sensors/*/quarantine bulk/sensors/quarantine", &["sensor.quarantined"]),
    withdrawal("sensors/*/revoke bulk/sensors/revoke", &["sensor.revoked"]),
    withdrawal("cas/*/retire", &["ca.retired"]),
    withdrawal("policy-keys/*/unpin bulk/policy-keys/unpin", &["policy_key.unpinned"]),
    withdrawal("commands/*/reject bulk/commands/reject", &["command.rejected"]),
    withdrawal("commands/*/withhold", &["output.withheld"]),
    withdrawal("operators/*/disable bulk/operators/disable", &["operator.disabled"]),
    withdrawal("operators/*/mfa/reset", &["operator.mfa_reset"]),
    withdrawal("operators/*/passkeys/*/remove", &["operator.passkey_removed"]),
    withdrawal("api-keys/*/revoke bulk/api-keys/revoke", &["api_key.revoked"]),
    withdrawal("providers/*/remove", &["provider.removed"]),
    withdrawal("signing-keys/*/remove", &["signing_key.removed"]),
];

/// Finds the route of a path, and the ids or names in that path.
pub(super) fn find(path: &str) -> Option<(&'static Route, Vec<String>)> {
    let segments = Vec::from_iter(path.strip_prefix("/api/v1/")?.split('/'));
    let targets = |pattern: &str| {
        let pairs = pattern.split('/').zip(&segments);
        let fits = pattern.split('/').count() == segments.len()
            && pairs.clone().all(|(wanted, found)| wanted == "*" || wanted == *found);
        let targets = pairs.filter(|(wanted, _)| *wanted == "*");
        fits.then(|| targets.map(|(_, target)| unescaped(target)).collect())?
    };
    ROUTES.iter().find_map(|route| Some((route, route.paths.split(' ').find_map(targets)?)))
}

const fn grant(paths: &'static str, types: Types, expect: Expect) -> Route {
    Route { paths, types, may_withdraw: false, expect }
}

/// A route that gives or withdraws trust, depending on the state.
const fn either(paths: &'static str, types: Types, expect: Expect) -> Route {
    Route { paths, types, may_withdraw: true, expect }
}

const fn withdrawal(paths: &'static str, types: Types) -> Route {
    either(paths, types, access::withdrawal)
}

/// A step about each subject, with nothing but a reason.
fn decision(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    Ok(asked.each(asked.subject_kind(), || fields([asked.same("reason")])))
}

/// Undoes the escaping of `Client::path`.
fn unescaped(segment: &str) -> Option<String> {
    let mut parts = segment.split('%');
    let mut bytes = parts.next()?.as_bytes().to_vec();
    for part in parts {
        let (digits, rest) = part.split_at_checked(2)?;
        bytes.extend(hex::decode(digits).ok()?.into_iter().chain(rest.bytes()));
    }
    String::from_utf8(bytes).ok()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use serde_json::json;
    use sigledger_api::Client;
    use sigledger_core::ledger::LedgerCreated;
    use sigledger_core::signing::ActionStep;
    use sigledger_core::{Actor, Draft, Entry, Event, SecretKey, Timestamp, Vkey, rules};

    use super::*;

    #[test]
    fn every_grant_has_a_route_and_no_withdrawal_is_a_grant() {
        let [ledger, recovery_key] = [1, 2].map(|seed| SecretKey::from_seed(&[seed; 32]).public());
        let ledger_key = Vkey::new("example.com/l", ledger).unwrap();
        let key = ledger_key.id();
        let created = LedgerCreated { origin: "example.com/l".into(), ledger_key, recovery_key };
        let first = Draft::about_ledger(Actor::Console, created);
        let first = Entry::place(first, None, Timestamp::from_millis(1), key).unwrap();
        let state = rules::apply(None, &first, || None).unwrap();
        // A step whose data cannot be read is a grant, if its type can ever be one.
        let is_grant = |kind: &&str| {
            let step = json!({"type": kind, "subject": "ledger:self", "data": {}});
            serde_json::from_value::<ActionStep>(step).unwrap().grant(&state).is_some()
        };
        let (withdrawals, grants): (Vec<_>, Vec<_>) =
            ROUTES.iter().partition(|route| route.may_withdraw && !is_grant(&route.types[0]));
        let covered = BTreeSet::from_iter(grants.iter().flat_map(|route| route.types).copied());
        let missing =
            Vec::from_iter(Event::names().filter(is_grant).filter(|kind| !covered.contains(kind)));
        assert!(missing.is_empty(), "no route expects {missing:?}");
        assert!(covered.len() > 30 && covered.iter().all(is_grant), "{covered:?}");
        for kind in withdrawals.iter().flat_map(|route| route.types) {
            assert!(Event::names().any(|name| name == *kind) && !is_grant(kind), "{kind}");
        }
    }

    #[test]
    fn a_path_gives_back_its_names_and_an_unknown_one_has_no_route() {
        let name = "a/b %2F caf\u{e9}";
        let (route, targets) = find(&Client::path("/api/v1/sensors", name, "/release")).unwrap();
        assert_eq!((route.types, targets), (&["sensor.released"][..], vec![name.to_owned()]));
        assert!(find("/api/v1/sensors/web-1/renew").is_none() && find("/api/v1/events").is_none());
    }
}

//! The rules for providers, and for the accounts that they vouch for.

use serde_json::{Value, json};
use sigledger_core::Digest;

use super::Case;
use super::license::allowing;
use crate::builder::{ADMIN, CONSOLE, DAY, LEDGER, Ledger};

const WHO: &str = "operator:member";
const LOCAL: &str = "operator:viewer";
const KEY: &str = "api_key:k";
const GROUPS: &str = "role-follows-groups";
const KEEPS: &str = "account-keeps-its-provider";
const LEASE: &str = "actor-within-lease";
const LIMITS: &str = "provider-within-limits";
const ACTIVE: &str = "provider-is-active";
const FACTORS: &str = "sign-in-needs-factors";

pub(super) const CASES: &[Case] = &[
    (GROUPS, "a role that the groups do not give", |l| {
        claim(l, "viewer", json!({"role": "admin"}))
    }),
    (GROUPS, "a label that they do not give", |l| {
        claim(l, "sensor_owner", json!({"labels": ["db", "edge"]}))
    }),
    (GROUPS, "the lower of two roles", |l| {
        claim(l, "viewer", json!({"groups": ["admin", "viewer"]}))
    }),
    (GROUPS, "a group with no grant", |l| {
        claim(l, "viewer", json!({"groups": ["other", "viewer"]}))
    }),
    (GROUPS, "no group", |l| claim(l, "viewer", json!({"groups": []}))),
    (GROUPS, "a raise with the same groups", |l| {
        member(l, "viewer")
            .regroup(WHO, WHO, "admin")
            .spoil(|body| body["data"]["granted"]["groups"] = json!(["viewer"]))
    }),
    ("subject-exists", "a provider that was never configured", |l| {
        l.provider("oidc", json!({}))
            .if_sound(|l| l.provider("saml", json!({})))
            .provision(WHO, "saml", "viewer")
    }),
    ("console-writes-fixed-types", "a sync that raises a role", |l| {
        let actor = l.pick(WHO, CONSOLE);
        member(l, "viewer").regroup(actor, WHO, "admin")
    }),
    ("console-writes-fixed-types", "a sync that adds a label", |l| {
        let (actor, wide) = (
            l.pick(WHO, CONSOLE),
            json!({"group": "wide", "role": "sensor_owner", "labels": ["db"]}),
        );
        let own = json!({"group": "sensor_owner", "role": "sensor_owner", "labels": ["edge"]});
        let granted = json!({"groups": ["wide"], "role": "sensor_owner", "labels": ["db"]});
        member(l, "sensor_owner").provider("oidc", json!({"grants": [own, wide]}));
        l.add(actor, "operator.groups_changed", WHO, json!({"granted": granted}))
    }),
    (KEEPS, "a provider takes over a local account", |l| {
        let who = l.pick(WHO, LOCAL);
        l.provider("oidc", json!({})).provision(who, "oidc", "admin")
    }),
    (KEEPS, "a provider takes over another's account", |l| {
        let provider = l.pick("oidc", "saml");
        member(l, "viewer")
            .deprovision(WHO)
            .provider("saml", json!({}))
            .provision(WHO, provider, "viewer")
    }),
    (KEEPS, "groups for a local account", |l| {
        let who = l.pick(WHO, LOCAL);
        member(l, "viewer").regroup(who, who, "admin")
    }),
    (KEEPS, "the console deprovisions a local account", |l| {
        let who = l.pick(WHO, LOCAL);
        member(l, "viewer").deprovision(who)
    }),
    (KEEPS, "an admin sets the role", |l| {
        by_admin(l, "operator.role_changed", json!({"role": "analyst"}))
    }),
    (KEEPS, "an admin invites", |l| {
        by_admin(l, "operator.invited", json!({"expires_at": l.after(DAY)}))
    }),
    (KEEPS, "an admin sets the profile", |l| {
        let profile = l.blob(b"{}");
        by_admin(l, "operator.profile_changed", json!({"profile": profile}))
    }),
    (KEEPS, "a recovery of a provider's admin", |l| {
        let admin = l.pick("admin", "member");
        member(l, "admin").recover_ledger_with("new", "recovery", json!({"admin": admin}))
    }),
    ("an-admin-remains", "only a provider's admin would", |l| {
        member(l, "admin").if_sound(|l| l.operator(ADMIN, "second", "admin")).add(
            WHO,
            "operator.disabled",
            ADMIN,
            json!({}),
        )
    }),
    ("operator-is-active", "a disabled account is provisioned again", |l| {
        member(l, "viewer")
            .deprovision(WHO)
            .if_faulty(|l| l.add(ADMIN, "operator.disabled", WHO, json!({})));
        l.provision(WHO, "oidc", "viewer")
    }),
    ("operator-is-active", "a deprovisioned account signs in", |l| {
        member(l, "viewer").if_faulty(|l| l.deprovision(WHO)).sign_in(WHO, "oidc")
    }),
    ("actor-is-active", "a key from before a deprovisioning", |l| {
        keyed(l).if_faulty(|l| l.deprovision(WHO).provision(WHO, "oidc", "admin"));
        export(l.sign_in(WHO, "oidc"), KEY)
    }),
    ("actor-is-active", "an account of a removed provider", |l| {
        export(member(l, "viewer").if_faulty(|l| l.remove_provider("oidc")), WHO)
    }),
    ("actor-is-active", "an account whose grant is gone", |l| {
        export(member(l, "viewer").if_faulty(|l| l.provider("oidc", json!({"grants": []}))), WHO)
    }),
    ("actor-has-role", "an account whose grant was lowered", |l| {
        let grant = json!({"group": "admin", "role": l.pick("operator", "viewer")});
        member(l, "admin").provider("oidc", json!({"grants": [grant]})).record(WHO, "source:ci")
    }),
    ("owner-manages-own-sensors", "a sensor with no label of the groups", |l| {
        let labels = json!(["db", l.pick("edge", "lab")]);
        member(l, "sensor_owner").label("web", labels).act(WHO, "sensor.revoked", "web")
    }),
    (LEASE, "an account at the end of its lease", |l| export(member(l, "viewer").reach(DAY), WHO)),
    (LEASE, "its key, until the next sign-in", |l| {
        export(keyed(l).wait(DAY).if_sound(|l| l.sign_in(WHO, "oidc")), KEY)
    }),
    (LEASE, "an account that raises its own role, with no sign-in at its provider", |l| {
        let raised = member(l, "viewer").regroup(WHO, WHO, "admin");
        export(raised.if_sound(|l| l.sign_in(WHO, "oidc")), WHO)
    }),
    (LEASE, "a lease that was shortened", |l| {
        export(member(l, "viewer").provider("oidc", json!({"lease_seconds": 60})).reach(60), WHO)
    }),
    (LEASE, "a lease that was lengthened afterwards", |l| {
        export(
            member(l, "viewer").reach(DAY).provider("oidc", json!({"lease_seconds": 2 * DAY})),
            WHO,
        )
    }),
    (LEASE, "a lease from before a clock correction", |l| {
        export(member(l.wait(60), "viewer").if_faulty(|l| l.turn_back(30)), WHO)
    }),
    (ACTIVE, "a removed provider vouches", |l| {
        l.provider("oidc", json!({}))
            .if_faulty(|l| l.remove_provider("oidc"))
            .provision(WHO, "oidc", "viewer")
    }),
    (ACTIVE, "a removed provider comes back", |l| {
        l.provider("oidc", json!({}))
            .if_faulty(|l| l.remove_provider("oidc"))
            .provider("oidc", json!({}))
    }),
    (ACTIVE, "a sign-in after a recovery", |l| {
        member(l, "viewer")
            .recover_ledger("new")
            .if_sound(|l| l.provider("oidc", json!({})))
            .sign_in(WHO, "oidc")
    }),
    ("provider-stays-the-same", "another kind", |l| again(l, json!({"kind": "saml"}))),
    ("provider-stays-the-same", "another party", |l| {
        again(l, json!({"party": Digest::of(b"other")}))
    }),
    (LIMITS, "a short lease", |l| l.provider("oidc", json!({"lease_seconds": l.pick(60, 59)}))),
    (LIMITS, "a long lease", |l| {
        l.provider("oidc", json!({"lease_seconds": 30 * DAY + l.pick(0, 1)}))
    }),
    (LIMITS, "two grants for a group", |l| {
        again(
            l,
            json!({"grants": [{"group": "g", "role": "viewer"}, {"group": "g", "role": "admin"}]}),
        )
    }),
    (LIMITS, "labels for a viewer", |l| {
        again(l, json!({"grants": [{"group": "g", "role": "viewer", "labels": ["edge"]}]}))
    }),
    ("role-is-licensed", "a grant", |l| {
        let grant = json!({"group": "g", "role": l.pick("viewer", "analyst")});
        allowing(l, json!(["admin"])).provider("oidc", json!({"grants": [grant]}))
    }),
    ("role-is-licensed", "a first sign-in by a grant from before the license", |l| {
        let group = l.pick("viewer", "admin");
        allowing(l.provider("oidc", json!({})), json!([])).provision(WHO, "oidc", group)
    }),
    ("role-is-licensed", "a change of groups", |l| {
        let group = l.pick("viewer", "admin");
        allowing(member(l, "sensor_owner"), json!([])).regroup(WHO, WHO, group)
    }),
    (FACTORS, "a provider's method for a local account", |l| {
        let who = l.pick(WHO, LOCAL);
        member(l, "viewer").sign_in(who, "oidc")
    }),
    (FACTORS, "another provider's method", |l| {
        let method = l.pick("oidc", "saml");
        member(l, "viewer").sign_in(WHO, method)
    }),
    (FACTORS, "a directory's password with no waiver", |l| {
        listed(l).if_sound(|l| l.waive(WHO, true)).sign_in(WHO, "ldap")
    }),
    (FACTORS, "a directory's user with no authenticator", |l| {
        listed(l).if_sound(enroll).wait(2 * DAY).sign_in(WHO, "totp")
    }),
    ("mfa-enrolled-once", "an authenticator for an OIDC account", |l| {
        enroll(if l.faulty { member(l, "viewer") } else { listed(l) })
    }),
    ("passkey-needs-factors", "a directory's user", |l| {
        let who = l.pick(LOCAL, WHO);
        enroll(listed(l)).with_authenticator(LOCAL).passkey(who, "added", "p")
    }),
];

/// Adds an OIDC provider, and signs one of its accounts in.
fn member<'a>(l: &'a mut Ledger, group: &str) -> &'a mut Ledger {
    l.provider("oidc", json!({})).provision(WHO, "oidc", group).sign_in(WHO, "oidc")
}

/// Adds a directory, and one of its accounts.
fn listed(l: &mut Ledger) -> &mut Ledger {
    l.provider("ldap", json!({})).provision(WHO, "ldap", "viewer")
}

fn keyed(l: &mut Ledger) -> &mut Ledger {
    member(l, "admin").api_key("k", "admin", json!({"operator": "member"}))
}

fn claim<'a>(l: &'a mut Ledger, group: &str, wrong: Value) -> &'a mut Ledger {
    l.provider("oidc", json!({})).provision(WHO, "oidc", group).spoil(|body| {
        body["data"]["granted"] = crate::builder::with(body["data"]["granted"].take(), wrong);
    })
}

fn again(l: &mut Ledger, wrong: Value) -> &mut Ledger {
    let changes = l.pick(json!({"name": "renamed"}), wrong);
    l.provider("oidc", json!({})).provider("oidc", changes)
}

fn by_admin<'a>(l: &'a mut Ledger, kind: &str, data: Value) -> &'a mut Ledger {
    let who = l.pick(LOCAL, WHO);
    member(l, "viewer").add(ADMIN, kind, who, data)
}

fn enroll(l: &mut Ledger) -> &mut Ledger {
    l.own(WHO, "operator.mfa_enrolled", json!({}))
}

fn export<'a>(l: &'a mut Ledger, actor: &str) -> &'a mut Ledger {
    l.add(actor, "export.created", LEDGER, json!({}))
}

#[test]
fn each_broken_rule_of_single_sign_on_is_named() {
    super::check(CASES);
}

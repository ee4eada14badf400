//! Reasons and several subjects, on operators and their keys.

use std::fs;

use serde_json::{Value, json};
use sigledger_core::access::ReasonGiven;
use sigledger_tests::{Console, ScriptedSensor};

use super::{assert_changes_nothing, column, json_lines, printed, run};
use crate::sign_in::site::Site;

#[test]
fn a_reason_lands_beside_its_decision_and_leaves_the_receipt_alone() {
    let console = Console::start();
    printed(&console, "policy keygen --out policy.key");
    for (line, kind) in [
        ("operator create ann --role admin", "operator.created"),
        ("operator invite ann --email ann@example.com", "operator.invited"),
        ("api-key create desk --operator ann", "api_key.created"),
        ("token create --api-key-file key", "token.created"),
        ("policy key pin policy.pub", "policy_key.pinned"),
        ("settings set --stale-after 2m", "settings.changed"),
        // Ann lowers her own role, which ends her token before the reason is written.
        ("operator set-role ann viewer --api-key-file key", "operator.role_changed"),
    ] {
        let result = json_lines(&console, &format!("{line} --reason ticket-7")).remove(0);
        if let Some(key) = result["api_key"].as_str() {
            fs::write(console.scratch().join("key"), key).unwrap();
        }
        let decision = console.entries(kind).pop().unwrap();
        assert_eq!(
            result.get("receipt").unwrap_or(&result)["index"],
            decision.body().index,
            "{line}"
        );
        let entry = console.entries("reason.given").pop().unwrap();
        let given: &ReasonGiven = entry.event().get().unwrap();
        assert_eq!((&given.of, given.decision.as_str()), (&decision.body().subject, kind));
        assert_eq!(
            (&entry.body().actor, entry.reason()),
            (&decision.body().actor, Some("ticket-7"))
        );
    }
    assert_eq!(column(&console, "token list", "status"), ["revoked"]);
    assert!(printed(&console, "log list --subject ann").contains("for operator.created, ticket-7"));
    assert_changes_nothing(&console, "operator set-role admin viewer --reason oops", "admin");

    let (size, body) = (console.size(), json!({ "name": "bo", "role": "viewer", "reason": "new" }));
    let create =
        || console.api().append::<Value>("/api/v1/operators", &body, Some("once")).unwrap();
    assert_eq!(create(), create());
    printed(&console, "operator set-role bo analyst");
    assert_eq!(console.size(), size + 3, "a retry adds nothing, and no reason adds no entry");
    assert_changes_nothing(&console, "operator set-role bo ann", "<ROLE>");
    printed(&console, "operator set-role bo ann --role operator");
    assert_eq!(column(&console, "operator list", "role"), ["admin", "operator", "operator"]);
    console.audit();
}

#[test]
fn several_operators_and_keys_end_together_with_all_that_rests_on_them() {
    let console = Console::start();
    for name in ["ann", "bo", "cy"] {
        printed(&console, &format!("operator create {name} --role admin"));
        let key = printed(&console, &format!("api-key create {name} --operator {name}"));
        fs::write(console.scratch().join(name), key).unwrap();
        printed(&console, &format!("token create --api-key-file {name}"));
    }
    assert_changes_nothing(&console, "operator disable admin ann bo cy", "admin");
    assert_changes_nothing(&console, "operator disable ann nobody", "nobody");
    assert_changes_nothing(&console, "operator disable ann bo --keep 1", "one subject");
    assert_eq!(column(&console, "operator disable ann bo --dry-run", "subject").len(), 4);

    // The caller names themselves first, and must still be able to change the other.
    printed(&console, "operator set-role ann bo analyst --api-key-file ann --reason moved");
    assert_eq!(column(&console, "operator list", "role"), ["admin", "admin", "analyst", "analyst"]);
    assert_eq!(column(&console, "token list", "status"), ["active", "revoked", "revoked"]);
    assert_eq!(console.entries("reason.given").len(), 2);

    assert_changes_nothing(&console, "api-key revoke ann bo --api-key-file ann", "admin");
    printed(&console, "api-key revoke ann bo");
    assert_eq!(console.entries("api_key.revoked").len(), 2);
    printed(&console, "operator disable ann bo");
    printed(&console, "operator disable bo cy --compromised");
    assert_eq!(column(&console, "token list", "status"), ["revoked"; 3]);
    run(&console, "erase operator:ann operator:nobody operator:bo")
        .fails_with("done: operator:ann; not tried: operator:bo");
    assert!(!console.verify(console.export(), &[]).succeeds().stdout.contains("outlived"));
}

#[test]
fn forms_take_a_reason_and_an_old_form_undoes_no_label() {
    let site = Site::start();
    let (console, browser) = (&site.console, site.waived("desk", "admin"));
    let submit = |path: &str, fields: &str| {
        let status = browser.submit(path, fields).status;
        assert!(status < 400, "{path}: {status}");
        console.entries("reason.given").pop().unwrap()
    };
    let created =
        submit("/settings/operators", "name=ann&email=ann@example.com&role=viewer&reason=new");
    assert_eq!(created.body().data.0["decision"], "operator.created");
    let role = format!("/settings/operators/{}/role", created.body().subject.id());
    assert_eq!(submit(&role, "role=analyst&reason=moved").reason(), Some("moved"));

    let sensor = ScriptedSensor::enrolled(console, "a").id();
    printed(console, "sensor label a old later");
    submit(&format!("/fleet/sensors/{sensor}/labels"), "shown=old&labels=new&reason=tidy");
    assert_eq!(json!(console.sensor(&sensor).labels), json!(["later", "new"]));
}

//! Pre-approvals, which let a template run without a new approval each time.

use std::time::Duration;

use serde_json::json;
use sigledger_api::command::{Approval, TemplateView};
use sigledger_core::Id;
use sigledger_core::approval::{By, Decision, Level, TemplateRef, Terms};
use sigledger_host as host;

use crate::command_sensor::site::Site;

/// Publishes a template that prints `WORD`, and has the approver grant it for `[a-z]+`.
fn granted(runs: u32, level: Level) -> (Site, Terms) {
    let site = Site::new();
    let template = json!({ "script": site.script(r#"echo "$WORD""#), "variables": ["WORD"] });
    site.post("templates/say/versions", &template).unwrap();
    let view: TemplateView =
        site.console.api().get("/api/v1/templates/say/versions/1", &()).unwrap();
    let terms = Terms {
        sensor: site.id.clone(),
        identity: None,
        template: TemplateRef { name: view.name, version: 1 },
        program: view.template.program,
        patterns: [("WORD".parse().unwrap(), "[a-z]+".into())].into(),
        expires_at: host::now() + Duration::from_secs(3600),
        runs,
        level,
    };
    site.submit(Approval::Grant(site.approver.grant(&terms)));
    (site, terms)
}

fn say(site: &Site, word: &str) -> Id {
    site.request_with(json!({ "template": "say", "variables": { "WORD": word } }))
}

#[test]
fn a_grant_for_commands_runs_as_many_as_it_allows_and_releases_no_output() {
    let (site, terms) = granted(2, Level::Commands);
    let [first, second, third] = ["a", "b", "c"].map(|word| say(&site, word));
    for id in [&first, &second] {
        assert_eq!(site.result(id).approval.by, By::Preapproval(terms.id()));
    }
    site.stays(&third, "awaiting_approval");
    site.stays(&first, "awaiting_release");
    assert_eq!(site.runs(), 2);
    site.console.audit();
}

#[test]
fn a_value_that_a_pattern_matches_only_in_part_goes_to_manual_approval() {
    let (site, _) = granted(9, Level::Output);
    let [partial, whole] = ["ok;x", "ok"].map(|word| say(&site, word));
    assert_eq!(site.delivered(&whole)[0], b"ok\n");
    site.stays(&partial, "awaiting_approval");
    site.decide(&site.approver, Decision::Approve, &partial);
    assert_eq!(site.result(&partial).approval.by, By::Approvers);
    site.stays(&partial, "awaiting_release");
    site.console.audit();
}

#[test]
fn revoking_a_grant_or_unpinning_its_signer_stops_its_use_and_erases_nothing() {
    let ends: [fn(&Site, &Terms); 3] = [
        |site, terms| drop(site.on_host(&["revoke-grant", terms.id().as_str()])),
        |site, terms| site.submit(Approval::Revocation(site.approver.revoke(terms))),
        |site, _| drop(site.on_host(&["unpin", site.approver.id().as_str()])),
    ];
    for end in ends {
        let (site, terms) = granted(9, Level::Output);
        let before = say(&site, "before");
        site.delivered(&before);
        end(&site, &terms);
        site.stays(&say(&site, "after"), "awaiting_approval");
        assert_eq!(site.runs(), 1);
        site.sensor.wait_for_status("enrolled");
        site.console
            .verify(site.console.export(), &["--strict", "--command", before.as_str()])
            .succeeds();
    }
}

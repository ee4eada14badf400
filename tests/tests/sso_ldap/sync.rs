//! What a change in the directory does to those who are signed in, and to their API keys.

use std::fs;

use serde_json::{Value, json};
use sigledger_api::fleet::NewToken;
use sigledger_tests::{Process, ScriptedSensor, command, problem, wait_until};

use crate::api_reference::{Shell, examples_for};
use crate::sign_in::site::{PASSWORD, outcome};
use crate::sso_ldap::office::{Office, group, person};

#[test]
fn a_sync_takes_a_role_away_and_only_a_sign_in_gives_one() {
    let office = Office::start();
    let (browser, key) = office.staff("desk", &["admins"]);
    office.edit(&group("admins"), "delete", "member", person("desk"));
    office.edit(&group("viewers"), "add", "member", person("desk"));
    office.sync().unwrap();
    assert!(office.role_of(&key) == "viewer" && browser.whoami().unwrap()["role"] == "viewer");
    office.edit(&group("admins"), "add", "member", person("desk"));
    office.sync().unwrap();
    assert_eq!(office.role_of(&key), "viewer");
    assert_eq!(office.site.password("desk").whoami().unwrap()["role"], "admin");
    office.site.console.audit();
}

#[test]
fn a_password_with_no_code_does_not_raise_the_role_of_an_open_session() {
    let office = Office::start();
    office.hire("desk", &["viewers"]);
    let open = office.site.enroll(&office.site.password("desk")).browser;
    office.edit(&group("admins"), "add", "member", person("desk"));
    office.sync().unwrap();
    assert_eq!(outcome(office.site.password("desk").whoami()), "code_required");
    assert_eq!(outcome(open.whoami()), "sign_in_required");
}

#[test]
fn someone_who_leaves_loses_their_cookie_and_keys_and_comes_back_without_them() {
    let office = Office::start();
    let (browser, key) = office.staff("desk", &["admins"]);
    let ((_, gone), (_, stays)) =
        (office.staff("gone", &["viewers"]), office.staff("stays", &["viewers"]));
    let actor = browser.whoami().unwrap()["actor"].clone();
    office.edit(&group("admins"), "delete", "member", person("desk"));
    office.delete(&person("gone"));
    office.site.pass(301);
    wait_until("a sync in the background", || {
        [&key, &gone].iter().all(|key| office.role_of(key) == "api_key_inactive")
    });
    assert_eq!(office.role_of(&stays), "viewer");
    assert_eq!(outcome(office.site.try_password("desk@example.com", PASSWORD)), "sign_in_failed");
    assert_eq!(office.site.operator(&["list"]).matches("deprovisioned").count(), 2);

    office.edit(&group("admins"), "add", "member", person("desk"));
    assert_eq!(office.site.password("desk").whoami().unwrap()["actor"], actor);
    assert_eq!(outcome(browser.whoami()), "sign_in_required");
    assert_eq!(office.role_of(&key), "api_key_inactive");
    office.site.console.audit();
}

#[test]
fn an_outage_deprovisions_nobody_and_a_long_one_stops_everybody_until_it_ends() {
    let mut office = Office::start();
    let (_, key) = office.staff("desk", &["admins"]);
    office.sync().unwrap();
    office.directory.stop();
    office.site.pass(7 * 3600);
    assert_eq!(problem(office.sync()).code, "provider_failed");
    assert_eq!(office.role_of(&key), "admin");
    assert!(office.site.console.cli(&["provider", "list"]).stdout.contains("sync failing"));
    office.site.pass(2 * 3600);
    assert_eq!(office.role_of(&key), "directory_unavailable");
    office.directory.serve();
    office.sync().unwrap();
    assert_eq!(office.role_of(&key), "admin");
}

#[test]
fn a_directory_that_looks_empty_stops_its_accounts_and_deprovisions_nobody() {
    let mut office = Office::start();
    let (_, key) = office.staff("desk", &["admins"]);
    let config = fs::read_to_string(office.directory.path("slapd.conf")).unwrap();
    for hidden in ["attrs=memberOf", "attrs=entryUUID", "dn.children=ou=people,dc=example"] {
        office.directory.stop();
        let config =
            config.replace("access to *", &format!("access to {hidden} by * none\naccess to *"));
        fs::write(office.directory.path("slapd.conf"), config).unwrap();
        office.directory.serve();
        assert!(problem(office.sync()).detail.contains("nobody was deprovisioned"), "{hidden}");
        assert_eq!(office.role_of(&key), "directory_unavailable");
    }
    assert!(
        office
            .site
            .console
            .cli(&["alert", "list"])
            .succeeds()
            .stdout
            .contains("directory_sync_failing")
    );
    office.directory.stop();
    fs::write(office.directory.path("slapd.conf"), config).unwrap();
    office.directory.serve();
    office.sync().unwrap();
    assert_eq!(office.role_of(&key), "admin");
}

#[test]
fn a_group_manages_the_sensors_with_its_labels_and_a_change_of_grants_holds_at_once() {
    let office = Office::start();
    let (console, (_, key)) = (&office.site.console, office.staff("desk", &["owners"]));
    let [web, db] = ["web", "db"].map(|label| {
        let terms: NewToken =
            serde_json::from_value(json!({ "needs_approval": false, "labels": [label] })).unwrap();
        ScriptedSensor::new(&console.create_token(&terms).token, label).certified().id()
    });
    let may = |id| {
        let path = format!("/api/v1/sensors/{id}/quarantine");
        console
            .client(&key)
            .post::<Value>(&path, &json!({}))
            .map_err(|error| error.code().unwrap().to_owned())
            .map(drop)
    };
    assert_eq!([may(&web), may(&db)], [Ok(()), Err("forbidden".into())]);
    let mut provider = office.provider(json!({}));
    provider["grants"][2]["labels"] = json!(["db"]);
    office.post("providers/corp", &provider).unwrap();
    assert_eq!(may(&db), Ok(()));
    provider["grants"].as_array_mut().unwrap().pop();
    office.post("providers/corp", &provider).unwrap();
    assert_eq!(office.role_of(&key), "api_key_inactive");
    console.audit();
}

#[test]
fn a_locked_or_disabled_account_loses_its_access_and_all_that_it_made() {
    let office = Office::start();
    let (_, stays) = office.staff("stays", &["admins"]);
    office.edit(&person("stays"), "add", "userAccountControl", "512");
    for (name, attribute, value) in [
        ("openldap", "pwdAccountLockedTime", "000001010000Z"),
        ("windows", "userAccountControl", "514"),
        ("freeipa", "nsAccountLock", "TRUE"),
    ] {
        let (_, key) = office.staff(name, &["admins"]);
        let body = json!({ "name": "planted", "operator": "admin" });
        let planted: Value =
            office.site.console.client(&key).post("/api/v1/api-keys", &body).unwrap();
        office.edit(&person(name), "add", attribute, value);
        let email = format!("{name}@example.com");
        assert_eq!(outcome(office.site.try_password(&email, PASSWORD)), "sign_in_failed");
        assert_eq!(office.sync().unwrap()["deprovisioned"].as_array().unwrap().len(), 1);
        for key in [&key, planted["api_key"].as_str().unwrap()] {
            assert_eq!(office.role_of(key), "api_key_inactive", "{attribute}");
        }
    }
    assert_eq!(office.role_of(&stays), "admin");
    office.site.console.audit();
}

#[test]
fn a_lockout_that_a_stranger_causes_stops_only_sign_in_and_so_does_a_temporary_password() {
    let office = Office::start();
    let ((browser, key), policy) = (office.staff("desk", &["admins"]), "cn=policy,dc=example");
    office.directory.change(&format!(
        "dn: {policy}\nobjectClass: device\nobjectClass: pwdPolicy\npwdAttribute: userPassword\n\
         pwdLockout: TRUE\npwdMaxFailure: 1\npwdLockoutDuration: 3600\n"
    ));
    office.edit(&person("desk"), "add", "pwdPolicySubentry", policy);
    let refusal = |password| office.site.try_password("desk@example.com", password).err().unwrap();
    let wrong = refusal("a guess").detail;
    assert_eq!(refusal(PASSWORD).detail, wrong);
    office.sync().unwrap();
    assert!(office.role_of(&key) == "admin" && browser.whoami().is_ok());
    office.edit(&person("desk"), "replace", "pwdAccountLockedTime", "20200101000000Z");
    office.site.password("desk");

    office.edit(&person("desk"), "add", "pwdReset", "TRUE");
    assert!(refusal(PASSWORD).detail.contains("Change it there first"));
    assert_eq!(refusal("a guess").detail, wrong);
    office.sync().unwrap();
    assert_eq!(office.role_of(&key), "admin");
}

#[test]
fn a_providers_lease_is_8_hours_and_its_settings_are_for_admins() {
    let office = Office::start();
    let (_, viewer) = office.staff("desk", &["viewers"]);
    let configured = &office.site.console.entries("provider.configured")[0];
    assert_eq!(configured.body().data.0["lease_seconds"], 8 * 60 * 60);
    let blob = format!("/log/blobs/{}", configured.event().blobs()[0].hex());
    assert_eq!(problem(office.site.console.client(&viewer).download(&blob)).status, 403);
    assert!(office.site.console.api().download(&blob).is_ok());

    // A viewer's key is still enough to replay the ledger, and to monitor it.
    let console = &office.site.console;
    let verify = |args: &[&str]| {
        let mut verify = command("sigledger-verify");
        verify.args(args).args([console.url(), "--key", &console.vkey().to_string()]);
        verify.current_dir(console.scratch()).env("SIGLEDGER_API_KEY", &viewer);
        Process::start(&mut verify).wait().succeeds().stdout
    };
    assert!(verify(&["--strict"]).contains("shows it only to an admin's API key"));
    verify(&["monitor", "--once", "--dir", "monitor"]);
}

#[test]
fn removing_a_provider_ends_what_its_people_made_unless_it_is_kept() {
    let office = Office::start();
    let (_, key) = office.staff("desk", &["admins"]);
    let [kept, ended] = ["kept", "ended"].map(|name| -> Value {
        let body = json!({ "name": name, "operator": "admin" });
        office.site.console.client(&key).post("/api/v1/api-keys", &body).unwrap()
    });
    let remove = ["provider", "remove", "corp", "--keep", kept["id"].as_str().unwrap()];
    assert!(office.site.console.cli(&remove).succeeds().stderr.contains("API key ended"));
    let roles = [kept, ended].map(|key| office.role_of(key["api_key"].as_str().unwrap()));
    assert_eq!(roles, ["admin", "api_key_inactive"]);
}

#[test]
fn the_api_examples_test_and_sync_a_directory() {
    let office = Office::start();
    let (reader, _) = office.staff("desk", &["viewers"]);
    for id in examples_for("ldap") {
        let page = reader.bare("GET", &format!("/api-docs/{id}")).send().unwrap().text().unwrap();
        Shell::at(&office.site.console).run(&page).unwrap();
    }
}

//! The checks that apply to both OIDC and SAML.

use serde_json::{Value, json};
use sigledger_core::access::AccessRefused;
use sigledger_tests::wait_until;

use super::{Browser, LEASE_SECONDS, Site, Visit, assert_refused};
use crate::api_reference::{Shell, examples_for};

/// Makes the provider's instructions for one person in these groups.
type Person = fn(&[&str]) -> Value;

pub(crate) fn an_account_follows_its_groups(site: &Site, person: Person) {
    assert_refused(site.sign_in(&person(&["strangers"])), "None of your groups");
    assert_eq!(site.console.entries("operator.provisioned").len(), 0);

    let first = site.sign_in(&person(&["strangers", "readers", "web & caf\u{e9}"])).unwrap();
    let me = first.whoami().unwrap();
    assert_eq!(me["role"], "sensor_owner");
    assert_eq!(me["operator"]["name"], "Web Owner");
    assert_eq!(me["operator"]["email"], "owner@example.com");
    assert_eq!(me["operator"]["provider"]["labels"], json!(["team=web"]));

    let second = site.sign_in(&person(&["readers"])).unwrap();
    let again = second.whoami().unwrap();
    assert_eq!((&again["actor"], &again["role"]), (&me["actor"], &json!("viewer")));
    assert_eq!(again["operator"]["provider"]["labels"], json!([]));
    assert!(first.whoami().is_none_or(|account| account["role"] == "viewer"));

    let key = second.api_key();
    assert!(works(site, &key));
    assert_refused(site.sign_in(&person(&[])), "None of your groups");
    assert_eq!((second.whoami(), works(site, &key)), (None, false));
    assert_eq!(site.console.entries("operator.deprovisioned").len(), 1);

    let back = site.sign_in(&person(&["on call"])).unwrap().whoami().unwrap();
    assert_eq!((&back["actor"], &back["role"]), (&me["actor"], &json!("operator")));
    assert_eq!((second.whoami(), works(site, &key)), (None, false));
    site.console.audit();
}

pub(crate) fn an_api_key_is_suspended_when_the_lease_ends(site: &Site, person: Person) {
    let key = site.sign_in(&person(&["readers"])).unwrap().api_key();
    site.pass(LEASE_SECONDS - 300);
    assert!(works(site, &key));
    site.pass(301);
    assert!(!works(site, &key));
    site.sign_in(&person(&["readers"])).unwrap();
    assert!(works(site, &key));
}

/// `foreign` is the message that the page shows for an answer to another browser's request.
pub(crate) fn an_answer_works_once_in_its_own_browser(site: &mut Site, foreign: &str) {
    let (mut browser, back) = site.answered(&json!({}));
    let (mut other, late) = site.answered(&json!({}));
    assert_refused(Browser::new(&site.console).come_back(&back), "has none under way");
    assert_refused(other.come_back(&back), foreign);
    let mut forged = browser.clone();
    forged.cookies.get_mut("__Host-sigledger_sso").unwrap().push('0');
    assert_refused(forged.come_back(&back), "has none under way");

    let mut copy = browser.clone();
    browser.come_back(&back).unwrap();
    assert_refused(copy.come_back(&back), "has been used already");
    assert_eq!((copy.whoami(), site.sign_ins()), (None, 1));

    site.pass(601);
    assert_refused(other.come_back(&late), "took more than 10 minutes");
    let summed = || -> u64 {
        let sums = site.console.entries("access.refused").into_iter();
        sums.filter_map(|entry| {
            json!(entry.event().get::<AccessRefused>()?.counts)["sign_in_failed"].as_u64()
        })
        .sum()
    };
    wait_until("the first refusals to be summed", || summed() >= 4);

    // A restart forgets which answers were used, so it must also forget which sign-ins were begun.
    let (mut browser, back) = site.answered(&json!({}));
    browser.come_back(&back).unwrap();
    let cookies = browser.cookies;
    site.restart();
    let mut browser = Browser::new(&site.console);
    browser.cookies = cookies;
    assert_refused(browser.come_back(&back), "has none under way");
    let slowed = (0..200).any(|_| browser.come_back(&back).unwrap_err().contains("a minute"));
    assert!(slowed, "failures are not throttled");
}

fn works(site: &Site, key: &str) -> bool {
    let request = super::client().get(format!("{}/api/v1/whoami", site.console.url()));
    let status = request.bearer_auth(key).send().unwrap().status();
    assert!(matches!(status.as_u16(), 200 | 401), "{status}");
    status == 200
}

/// Signs in with the API reference's examples for this kind of provider.
pub(crate) fn the_examples_sign_in(site: &Site, kind: &str) {
    let (reader, mut shell) = (site.sign_in(&json!({})).unwrap(), Shell::at(&site.console));
    let before = site.sign_ins();
    for id in examples_for(kind) {
        let answer = shell.run(&reader.read(&format!("/api-docs/{id}"))).unwrap();
        if id == "start_sso" {
            let location = answer.lines().find_map(|line| line.strip_prefix("location: ")).unwrap();
            let visit = Visit { url: location.parse().unwrap(), form: None };
            let back = Browser::new(&site.console).follow(visit).unwrap();
            shell.variables.extend(back.url.query().map(|query| ("QUERY", query.to_owned())));
            shell.variables.extend(back.form.map(|form| ("SAML_RESPONSE", form[0].1.clone())));
        }
    }
    assert_eq!(site.sign_ins(), before + 1);
}

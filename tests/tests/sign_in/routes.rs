//! Who may call each route, as `routes.txt` lists it.

use std::collections::BTreeSet;

use reqwest::blocking::RequestBuilder;
use serde_json::Value;
use sigledger_core::access::Role;
use sigledger_tests::minimal_request;

use crate::api_http::request;
use crate::sign_in::site::{Site, send};

/// Returns whether the request passes authentication and the role check.
fn admitted(request: RequestBuilder) -> bool {
    let Err(problem) = send(request) else { return true };
    assert!(problem.status < 500 && !problem.detail.contains("no route"), "{problem:?}");
    // An empty confirmation is refused only once the caller is known.
    !matches!(problem.status, 401 | 403) || problem.detail == "The password is wrong."
}

#[test]
fn every_route_admits_exactly_those_that_the_table_lists() {
    let site = Site::start();
    let staff = Role::ALL.map(|role| site.waived(&format!("{role}-desk"), role.name()));
    let keys = staff.each_ref().map(|browser| browser.api_key(""));
    let document = request(&site.console, "GET", "/api/openapi.json").send().unwrap();
    let document: Value = document.json().unwrap();
    let mut paths: Vec<_> = document["paths"].as_object().unwrap().iter().collect();
    paths.sort_by_key(|(path, _)| *path == "/api/v1/session/end");

    let mut found = BTreeSet::new();
    for (template, methods) in paths {
        for method in methods.as_object().unwrap().keys().map(|method| method.to_uppercase()) {
            let (path, body) = minimal_request(template);
            let plain = || request(&site.console, &method, &path).body(body);
            let mut row = String::from(if admitted(plain()) { "+" } else { "-" });
            for (browser, key) in staff.iter().zip(&keys) {
                let by_cookie = admitted(browser.request(&method, &path).body(body));
                row += match (by_cookie, admitted(plain().bearer_auth(key))) {
                    (true, true) => " +",
                    (true, false) => " c",
                    (false, true) => " k",
                    (false, false) => " -",
                };
            }
            found.insert(format!("{row}  {method} {template}"));
        }
    }
    let rows = include_str!("routes.txt").lines().filter(|line| !line.starts_with('#'));
    let table: BTreeSet<_> = rows.map(str::to_owned).collect();
    let (unlisted, unmet) = (&found - &table, &table - &found);
    assert!(found == table, "not in routes.txt: {unlisted:#?}\nonly in routes.txt: {unmet:#?}");
}

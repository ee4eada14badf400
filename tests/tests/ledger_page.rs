//! The ledger's page, read as a browser gets it.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};
use sigledger_api::log::Search;
use sigledger_core::Entry;
use sigledger_tests::{Approver, Sensor, in_parallel};

use crate::sign_in::site::{Browser, Site};

#[test]
fn the_ledger_finds_everyone_by_what_it_prints() {
    let site = Site::start();
    let console = &site.console;
    site.operator(&["create", "Ann, Lee", "--role", "admin"]);
    let browser = site.waived("bob", "viewer");
    // This name is also a word of the sentences about the sensor.
    let sensor = Sensor::enrolled_with(console, &["--name", "the"]);
    let (approver, _running) = (Approver::new(console.vkey().name()), sensor.run());
    sensor.pin(&approver);
    let command = console.run_command(&sensor.id(), &approver, "exit 3");
    let key = json!({ "name": "deploy (eu)", "operator": "Ann, Lee" });
    let key: Value = console.api().append("/api/v1/api-keys", &key, None).unwrap();
    let event = json!({ "source": "ci", "name": "built", "data": {} });
    let as_ann = console.client(key["api_key"].as_str().unwrap());
    as_ann.append::<Value>("/api/v1/events", &event, None).unwrap();

    let all = open(&browser, "/ledger");
    let mut by_who = BTreeMap::<_, BTreeSet<_>>::new();
    for row in rows(&all) {
        by_who.entry(cell(row, "Who")).or_default().insert(index(row));
    }
    let entries = console.search(Search::default());
    let actors: BTreeSet<_> = entries.iter().map(|entry| entry.body().actor.to_string()).collect();
    let kinds: BTreeSet<_> = actors.iter().map(|actor| actor.split(':').next()).collect();
    assert_eq!((kinds.len(), by_who.len()), (5, actors.len()), "{by_who:?}");

    let approved = BTreeSet::from([console.entries("command.approved")[0].body().index]);
    let spellings = [approver.id().to_string(), approver.key.public().fingerprint().to_string()];
    for (who, own) in by_who.into_iter().chain(spellings.map(|text| (text, approved.clone()))) {
        let typed = indexes(&open(&browser, &address("q", &who)));
        let by = indexes(&open(&browser, &address("actor", &who)));
        assert!(typed.is_superset(&by) && by.is_superset(&own), "{who}: {typed:?}, {by:?}");
        let api = console.search(Search { actor: Some(who.clone()), ..Search::default() });
        assert_eq!(
            api.iter().map(|entry| entry.body().index).collect::<BTreeSet<_>>(),
            by,
            "{who}"
        );
        let listed = console.cli(&["log", "list", "--json", "--mentions", &who]).succeeds().json();
        let listed = listed["items"].as_array().unwrap().iter();
        let listed: BTreeSet<_> = listed.map(|found| found["index"].as_u64().unwrap()).collect();
        assert_eq!(listed, typed, "{who}");
    }
    let pinned = console.entries("approver.pinned")[0].body().index;
    assert_eq!(
        indexes(&open(&browser, &address("subject", approver.id().as_str()))),
        [pinned].into()
    );

    let row_of = |entry: &Entry| rows(&all).find(|row| index(row) == entry.body().index).unwrap();
    let ran = row_of(&console.entries("command.executed")[0]);
    assert!(ran.contains("mark bad") && !ran.contains("mark good"), "{ran}");
    assert_eq!(
        ran.matches(&format!("/fleet/sensors/{}\">the</a>", sensor.id())).count(),
        1,
        "{ran}"
    );
    assert!(ran.contains(&format!("href=\"/commands/{command}\"")), "{ran}");
    assert!(ran.contains("Ran the command <a") && ran.contains(">`exit 3`</a> on <a"), "{ran}");
    let executed = console.entries("command.executed")[0].body().index;
    assert!(indexes(&open(&browser, &address("q", "`exit 3`"))).contains(&executed));
    let of_approvers = indexes(&open(&browser, "/ledger?q=Approver"));
    let signed = indexes(&open(&browser, &address("actor", approver.id().as_str())));
    assert!(
        signed.len() == 2 && of_approvers.is_superset(&signed) && of_approvers.contains(&pinned)
    );
    let late = console.cli(&["command", "cancel", command.as_str()]);
    late.fails_with("The command `exit 3` on the no longer waits for a decision");

    let requested = console.entries("command.requested")[0].body().index;
    let page = open(&browser, &format!("/ledger/{requested}"));
    let (labeled, raw) = page.split_once("The entry as JSON").unwrap();
    for label in ["What the command runs", "Program: runs as", "Program: timeout<", "Expires<"] {
        assert!(labeled.contains(label), "{label}: {labeled}");
    }
    for name in ["command.manifest", "timeout_seconds", "expires_at"] {
        assert!(!labeled.contains(name) && raw.contains(name), "{name}");
    }
    assert!(row_of(&entries[pinned as usize]).contains("/ledger?mentions=approver"));
    assert!(!row_of(&console.entries("command.requested")[0]).contains("mark waiting"));

    let day = format!("{:.10}", entries[0].body().at.to_string());
    assert!(indexes(&open(&browser, &address("q", &day))).contains(&0));
    assert_eq!(indexes(&open(&browser, "/ledger?q=approver.pinned")), [pinned].into());
    assert!(open(&browser, "/ledger?q=%232").contains("<h1>Entry 2</h1>"));
    for (query, said) in [
        ("q=deplo", "No sensor, person or key is called “deplo”. Did you mean"),
        ("actor=admin,nobody", "No sensor, person or key is called “nobody”."),
        ("q=99999", "There is no entry 99999."),
        ("q=01/02/2026", "is not a clear date"),
        ("q=2001-01-01", "The ledger began later than that"),
        ("q=2999-01-01", "That time has not come yet"),
        ("actor=admin&type=sensor.enrolled", "No entry matches these filters."),
    ] {
        assert!(open(&browser, &format!("/ledger?{query}")).contains(said), "{query}");
    }
    let quarantined = console.decide(&sensor.id(), "quarantine", None).index;
    let found = |browser, words: &str| indexes(&open(browser, &address("q", words)));
    for words in
        ["quarantine", "the quarantined", "Quarantines admin the", &format!("{day} quarantine")]
    {
        assert_eq!(found(&browser, words), [quarantined].into(), "{words}");
    }
    assert_eq!(found(&browser, "lee"), found(&browser, "Ann, Lee"));
    assert!(open(&browser, &address("q", "the bob")).contains("No entry matches these filters."));
    assert!(open(&browser, &address("q", "the nonsense")).contains("is called “nonsense”"));
    let admin = site.waived("cy", "admin");
    assert!(found(&admin, "bob@example.com").is_superset(&found(&admin, "bob")));
    assert!(open(&browser, &address("q", "cy@example.com")).contains("Only an admin can search"));
    let suggested = open(&browser, "/ledger/suggestions?q=DEPLO");
    assert_eq!(suggested, json!([["deploy (eu)", "API key"]]).to_string());
}

#[test]
fn the_histogram_adds_up_and_marks_what_it_did_not_count() {
    let site = Site::start();
    let (console, browser) = (&site.console, site.waived("ann", "viewer"));
    site.pass(120);
    site.freeze();
    in_parallel(1008, |_| drop(console.record("built")));
    site.pass(120);
    console.record("later");

    let page = open(&browser, "/ledger");
    assert!(page.contains(&format!("<b>1,{:03} entries</b>", console.size() - 1000)));
    let mut counted = 0;
    for bar in between(&page, "<div class=\"fine\">", "</div>").split("<a ").skip(1) {
        let label = between(bar, "UTC: ", " entr");
        let zoomed = open(&browser, &between(bar, "href=\"", "\"").replace("&#38;", "&"));
        assert!(
            between(&zoomed, "class=\"total\">", "<").contains(&format!("{label} entr")),
            "{bar}"
        );
        counted += label.replace(',', "").parse::<u64>().unwrap();
    }
    assert_eq!(counted, console.size());

    let filtered = open(&browser, "/ledger?type=event.recorded");
    for said in ["<b>1,001+ entries</b>", "UTC: 1,000+ entries", "UTC: 1 entry", "50 of 1,001+"] {
        assert!(filtered.contains(said), "{said}");
    }
}

/// Returns the page at `path`, or the one that it redirects to.
fn open(browser: &Browser<'_>, path: &str) -> String {
    let answer = browser.bare("GET", path).send().unwrap();
    match answer.headers().get("location") {
        Some(next) => open(browser, next.to_str().unwrap()),
        None => answer.error_for_status().unwrap().text().unwrap(),
    }
}

fn address(name: &str, value: &str) -> String {
    value.bytes().fold(format!("/ledger?{name}="), |all, byte| format!("{all}%{byte:02X}"))
}

fn rows(page: &str) -> impl Iterator<Item = &str> {
    page.split("<tr").filter(|row| row.contains("data-label=\"Entry\""))
}

fn indexes(page: &str) -> BTreeSet<u64> {
    rows(page).map(index).collect()
}

fn index(row: &str) -> u64 {
    cell(row, "Entry").parse().unwrap()
}

/// The text of the link in one of a row's cells.
fn cell(row: &str, column: &str) -> String {
    let cell = between(row, &format!("data-label=\"{column}\""), "</a>");
    cell.rsplit('>').next().unwrap().to_owned()
}

fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    text.split_once(start).unwrap().1.split_once(end).unwrap().0
}

//! Sends every form of the pages twice, as the table in `forms.txt` says.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use serde_json::{Value, json};
use sigledger_api::command::{Approval, CommandView};
use sigledger_core::approval::Decision;
use sigledger_core::{Id, Timestamp};
use sigledger_tests::{Approver, ScriptedSensor, Sensor, reserve_address, wait_for, wait_until};

use super::pages::{Seen, between, encoded};
use super::site::{Browser, Site};
use crate::license;

const TESTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests");

/// The console, and the things in it that the table names.
struct Scene<'a> {
    site: &'a Site,
    desk: Browser<'a>,
    web: Id,
    approver: Approver,
    nobody: String,
}

fn table() -> impl Iterator<Item = [&'static str; 4]> {
    let lines = fs::read_to_string(format!("{TESTS}/sign_in/forms.txt")).unwrap().leak().lines();
    let rows = lines.filter(|line| !line.is_empty() && !line.starts_with('#'));
    rows.map(|row| Vec::from_iter(row.split('|').map(str::trim)).try_into().unwrap())
}

#[test]
fn the_table_has_every_page_route_that_takes_a_form() {
    let mut routed = BTreeSet::new();
    for folder in ["server", "runtime"] {
        let sources = Path::new(TESTS).join(format!("../../console/{folder}/src"));
        for domain in fs::read_dir(sources).unwrap().map(Result::unwrap) {
            find_handlers(domain.file_name().to_str().unwrap(), &domain.path(), &mut routed);
        }
    }
    let listed = BTreeSet::from_iter(table().map(|[handler, ..]| handler.to_owned()));
    assert_eq!(Vec::from_iter(routed.symmetric_difference(&listed)), [""; 0]);
    for [_, path, _, file] in table().filter(|[.., outcome]| outcome.contains('/')) {
        let test = fs::read_to_string(Path::new(TESTS).join(file)).unwrap();
        assert!(test.contains("Seen::twice") && test.contains(path), "{path}");
    }
}

/// Collects the handlers of `POST` routes. Those of the API and the sensors are in `routes`.
fn find_handlers(domain: &str, path: &Path, found: &mut BTreeSet<String>) {
    let stem = path.file_stem().unwrap().to_str().unwrap();
    if ["routes", "tests"].contains(&stem) {
        return;
    }
    if path.is_dir() {
        let inside = fs::read_dir(path).unwrap();
        return inside.for_each(|file| find_handlers(domain, &file.unwrap().path(), found));
    }
    for route in fs::read_to_string(path).unwrap().split(".route(").skip(1) {
        let route = route.split("\n}").next().unwrap();
        if let Some((_, handler)) = route.split_once("post(") {
            found.insert(format!("{domain}/{stem} {}", handler.split([')', ' ']).next().unwrap()));
        }
    }
}

#[test]
fn every_form_that_is_sent_twice_acts_once_and_gets_one_answer() {
    let site = Site::start();
    let console = &site.console;
    let (host, approver) = (Sensor::default(), Approver::new(console.vkey().first_origin()));
    host.enroll(console.approved_token(1), &["--name", "web-1"]).wait().succeeds();
    let web = console.entries("sensor.enrolled")[0].body().subject.id();
    host.pin(&approver);
    let _running = host.run();
    ScriptedSensor::enrolled(console, "db-1");
    for name in ["new-1", "new-2"] {
        ScriptedSensor::new(&console.token(), name).enroll().unwrap();
    }
    site.person("lost", "viewer");
    wait_until("the pin", || !console.sensor(&web).approvers.keys.is_empty());
    let (desk, nobody) = (site.waived("desk", "admin"), format!("http://{}", reserve_address()));
    let scene = Scene { site: &site, desk, web, approver, nobody };

    for [_, path, fields, outcome] in table().filter(|[.., outcome]| !outcome.contains('/')) {
        let status = outcome.parse::<u16>().ok();
        let count = || if status.is_some() { 0 } else { console.entries(outcome).len() };
        let (before, seen) = (count(), scene.send(&scene.fill(path), fields));
        let made = count() - before;
        assert!(
            status.map_or(seen.status < 400 && made == 1, |status| status == seen.status),
            "{path} answered {} and made {made}: {}",
            seen.status,
            between(&seen.html, "role=\"alert\"", "</p>")
        );
    }
}

impl Scene<'_> {
    fn send(&self, path: &str, fields: &str) -> Seen {
        if fields == "{pack}" {
            return self.upload_pack(path);
        }
        // This form refuses any field but its own.
        if path == "/unlock" {
            return Seen::twice(
                [(); 2].map(|()| self.desk.bare("POST", path).body(fields.to_owned())),
            );
        }
        let fields = self.fill(fields) + "&reason=test";
        if !path.starts_with("/approve/") {
            return self.desk.submit(path, &fields);
        }
        // An approver has no session, so only the page's own form can supply the random value.
        let (stranger, link) =
            (self.site.stranger(), format!("/approve/{}", between(path, "/approve/", "/")));
        let page = stranger.bare("GET", &link).header("accept", "text/html").send().unwrap();
        let page = page.text().unwrap();
        let form = between(&page, &format!("action=\"{path}"), "</form>");
        let body = format!("_once={}&{fields}", between(form, "\"_once\" value=\"", "\""));
        Seen::twice([(); 2].map(|()| stranger.bare("POST", path).body(body.clone())))
    }

    fn upload_pack(&self, path: &str) -> Seen {
        let (console, pack) = (&self.site.console, self.site.console.scratch().join("pack"));
        fs::create_dir(&pack).unwrap();
        fs::write(pack.join("a.yaml"), "version: 1\n").unwrap();
        let key = console.scratch().join("policy.key");
        let [folder, key] = [&pack, &key].map(|path| path.to_str().unwrap());
        let sign = ["policy", "sign", folder, "--key", key, "--name", "base", "--version", "1"];
        console
            .cli(&[&sign[..], &["--yes", "--origin", console.vkey().first_origin()]].concat())
            .succeeds();
        let part = |about: &str, text: &str| {
            format!("--part\r\nContent-Disposition: form-data; name={about}\r\n\r\n{text}\r\n")
        };
        let mut body = part("csrf", self.desk.csrf()) + &part("_once", "pack");
        for file in fs::read_dir(&pack).unwrap().map(Result::unwrap) {
            let about = format!("files; filename=\"{}\"", file.file_name().display());
            body += &part(&about, &fs::read_to_string(file.path()).unwrap());
        }
        let kind = "multipart/form-data; boundary=part";
        let request = || self.desk.bare("POST", path).header("content-type", kind);
        Seen::twice([(); 2].map(|()| request().body(format!("{body}--part--\r\n"))))
    }

    fn fill(&self, text: &str) -> String {
        let piece = |piece: &str| match piece.split_once('}') {
            Some((name, rest)) => self.blank(name) + rest,
            None => piece.to_owned(),
        };
        text.split('{').map(piece).collect()
    }

    fn blank(&self, name: &str) -> String {
        let console = &self.site.console;
        let get = |path: &str| console.api().get::<Value>(&format!("/api/v1/{path}"), &()).unwrap();
        let command =
            |more: &str| get(&self.fill(&format!("commands/{{command.requested}}{more}")));
        let text = |value: &Value| value.as_str().unwrap().to_owned();
        match name {
            "alert" => text(&wait_for("an alert", || get("alerts")["items"].get(0).cloned())["id"]),
            "first CA" => console.entries("ca.created")[0].body().subject.id().to_string(),
            "license" => encoded(&license::bundle(1, json!({})).to_string()),
            "link" => text(&command("/link")["path"]),
            "nobody" => self.nobody.clone(),
            "policy key" => {
                let key = console.scratch().join("policy.key");
                console.cli(&["policy", "keygen", "--out", key.to_str().unwrap()]).succeeds();
                encoded(&fs::read_to_string(key.with_extension("pub")).unwrap())
            }
            "provider" => format!(
                "console_url={}&issuer={}&client_id=c&secret=s&lease=8h",
                console.url(),
                self.nobody
            ),
            "rejection" => {
                let CommandView { manifest, .. } = serde_json::from_value(command("")).unwrap();
                let signed = self.approver.decide(Decision::Reject, &manifest);
                encoded(&json!(Approval::Command(signed)).to_string())
            }
            "vendor key" => encoded(&license::vendor_key().public().to_string()),
            "web-1" => {
                let assignment = console.entries("policy.assigned")[0].body().index;
                console.wait_for_applied(&self.web, assignment);
                self.web.to_string()
            }
            kind => console.entries(kind).pop().unwrap().body().subject.id().to_string(),
        }
    }
}

#[test]
fn a_form_that_is_gone_shows_its_input_and_an_export_keeps_its_period() {
    let site = Site::start();
    let (console, desk) = (&site.console, site.waived("desk", "admin"));
    let page = |path: &str| desk.bare("GET", path).send().unwrap().text().unwrap();

    // Another tab quarantines the sensor while this one has the dialog open.
    let sensor = ScriptedSensor::enrolled(console, "db-1").id();
    let (path, gone) = (format!("/fleet/sensors/{sensor}"), "That action is not available");
    let open = page(&format!("{path}?open=quarantine"));
    assert!(!open.contains(gone));
    let form = between(&open, "name=\"action\" value=\"quarantine\"", "</form>");
    assert!(form.contains("name=\"_typed\" value=\"reason:Reason\""), "{form}");
    console.decide(&sensor, "quarantine", None);
    let fields = format!(
        "_from={path}&_form={}&_typed=reason:Reason&action=quarantine&reason=odd+traffic&url=hush",
        between(form, "\"_form\" value=\"", "\"")
    );
    let html = desk.submit(&format!("{path}/act"), &fields).html;
    assert!(html.contains("already in quarantine") && html.contains("<pre>odd traffic</pre>"));
    assert!(!html.contains("hush") && !html.contains("data-live"));
    assert!(page(&format!("{path}?open=quarantine")).contains(gone));
    // A webhook's address is a secret, so its form does not list it as text that may be kept.
    for kind in ["slack", "mail"] {
        let html = page(&format!("/settings/notifications?kind={kind}"));
        assert!(html.contains("value=\"name:Name\"") && !html.contains("value=\"url:"));
    }

    let fields = "_from=/settings/notifications?kind=mail&name=mail&kind=mail&secret=hush";
    let mail = page("/settings/notifications?kind=mail");
    let form = between(&mail, "\"_form\" value=\"", "\"");
    let html = desk.submit("/settings/notifications", &format!("{fields}&_form={form}")).html;
    assert!(html.contains("Enter it again") && !html.contains("hush"));

    let day = |at: Timestamp| at.to_string()[..10].to_owned();
    let first_day = day(console.entries("ledger.created")[0].body().at);
    site.pass(2 * 86_400);
    let desk = site.password("desk");
    let page = |path: &str| desk.bare("GET", path).send().unwrap().text().unwrap();
    desk.submit("/exports", &format!("period=days&from={first_day}&to={first_day}"));
    let export = format!("/exports/{}", console.entries("export.created")[0].body().index);
    let period = format!(">{first_day} (UTC)");
    let list = page("/exports");
    assert!(between(&list, "<tbody>", "</tbody>").contains(&period), "{list}");
    assert!(list.contains(&format!("href=\"{export}\"")) && !list.contains(">The whole ledger"));
    let reopened = page(&export);
    assert!(reopened.contains(&period) && reopened.contains(&format!("to={first_day}\"")));
    assert!(!page(&format!("{export}?changed=1")).contains(&period));
}

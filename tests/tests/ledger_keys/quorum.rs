//! A sensor that demands the word of a real witness.

use std::fs;

use serde_json::Value;
use sigledger_core::approval::Decision::Approve;
use sigledger_tests::{Author, Console, FakeClock, Process, Sensor, command, wait_for, wait_until};

use crate::command_sensor::site::Site;
use crate::ledger_keys::swap;

/// A site whose console and sensor have one witness, and two versions of a policy.
struct Watched {
    witness: Option<Process>,
    site: Site,
    author: Author,
    address: String,
    policy: String,
}

impl Watched {
    fn new() -> Self {
        let site = Site::new();
        let (author, policy) = (site.console.pin_author(None), site.file("policy"));
        (1..=2).for_each(|version| site.console.publish(&author, version));
        let (address, policy) =
            (sigledger_tests::reserve_address().to_string(), policy.to_str().unwrap().into());
        let mut it = Self { witness: None, site, author, address, policy };
        let ready = it.start_witness();
        it.address = ready["url"].as_str().unwrap().replace("http://", "");
        let line = ready["policy_line"].as_str().unwrap();
        fs::write(&it.policy, format!("{line}\nquorum w1\n")).unwrap();
        it.site.process = None;
        it.site.console.stop();
        it.site.console.serve(&["--witness-policy", &it.policy]);
        it.site.process = Some(it.site.sensor.run_with(&["--witness-policy", &it.policy]));
        it
    }

    fn start_witness(&mut self) -> Value {
        let mut witness = command("sigledger-verify");
        witness.args(["witness", "--name", "w1", "--output", "json", "--listen", &self.address]);
        witness.arg("--dir").arg(self.site.file("witness"));
        witness.args(["--log", &self.site.console.vkey().to_string()]);
        let witness = self.witness.insert(Process::start(&mut witness));
        wait_for("the witness to listen", || witness.stdout().parse().ok())
    }

    fn assign(&self, version: u64) -> u64 {
        self.site.console.assign(version, &format!("sensor:{}", self.site.id))
    }

    #[track_caller]
    fn apply(&self, version: u64) {
        self.site.console.wait_for_applied(&self.site.id, self.assign(version));
    }

    /// Waits until the sensor gives this reason, and has had time to act all the same.
    #[track_caller]
    fn waits(&self, why: &str) {
        wait_until(why, || {
            let status = self.site.sensor.wait_for_status("unwitnessed");
            status["detail"].as_str().unwrap().contains(why)
        });
        self.site.console.wait_for_heartbeats(&self.site.id);
    }
}

#[test]
fn a_pack_and_a_mode_wait_for_the_witness_and_a_renewal_a_restart_and_a_bad_key_do_not() {
    let mut it = Watched::new();
    it.apply(1);
    let listed = it.site.console.cli(&["witness", "list"]).succeeds().stdout;
    assert!(listed.lines().nth(1).unwrap().starts_with("w1 "), "{listed}");
    it.witness = None;
    it.site.process = None;
    let flags = ["--witness-policy", &it.policy, "--witness-max-age", "1ms"];
    it.site.process = Some(it.site.sensor.run_with(&flags));
    it.site.renew();
    it.site.sensor.wait_for_status("enrolled");

    it.site.console.set_mode(&it.site.id, "enforce_ready").unwrap();
    it.waits("the new policy or mode waits");
    let assignment = it.assign(2);
    it.waits(&format!("entry {assignment}"));
    let in_force = it.site.sensor.status().json()["policy"].take();
    assert_eq!((it.site.sensor.installed(), in_force["mode"].as_str()), (Some(1), Some("observe")));
    it.site.console.unpin_author(&it.author, true);
    wait_until("the pack to be withdrawn", || !it.site.sensor.current().join("a.yaml").exists());
}

#[test]
fn a_command_and_its_release_wait_and_go_on_with_no_heartbeat_due() {
    let mut it = Watched::new();
    let held = it.site.run("echo held");
    it.witness = None;
    it.site.release(&it.site.approver, Approve, &held);
    it.waits(&format!("the output of command {held} waits"));
    let next = it.site.request("true");
    it.site.decide(&it.site.approver, Approve, &next);
    it.waits(&format!("command {next} waits"));
    assert_eq!((it.site.runs(), it.site.view(&held).status.to_string()), (1, "released".into()));

    it.site.process = None;
    let mut run = it.site.sensor.run_slowly(&["--no-live", "--witness-policy", &it.policy]);
    run.wait_for_text("waits for the witnesses");
    it.start_witness();
    assert_eq!(it.site.delivered(&held)[0], b"held\n");
    it.site.result(&next);
    it.site.sensor.wait_for_status("enrolled");
}

#[test]
fn the_sensors_own_clock_says_whether_a_cosignature_is_fresh() {
    let (mut it, clock) = (Watched::new(), FakeClock::at("+100"));
    it.site.process = None;
    let mut run = it.site.sensor.command(&["run", "--heartbeat", "50ms"]);
    run.args(["--witness-policy", &it.policy, "--witness-max-age", "90s"]);
    it.site.process = Some(Process::start(clock.drive(&mut run)));
    let assignment = it.assign(1);
    it.waits("too long ago");
    clock.set("-110");
    // By the true clock, `status` would say that the sensor has stopped.
    wait_until("the reason", || it.site.sensor.file("health.json").contains("in the future"));
    assert_eq!(it.site.sensor.installed(), None);
    clock.set("+0");
    it.site.console.wait_for_applied(&it.site.id, assignment);
}

/// The sensor never sees the first history, so by its own memory it could not tell.
#[test]
fn a_second_history_that_is_shown_to_the_sensor_alone_is_acted_on_only_without_witnesses() {
    let mut it = Watched::new();
    it.apply(1);
    it.site.process = None;
    let flags = ["--witness-policy", &it.policy];
    swap(&mut it.site.console, "early", false, &flags);
    let size = it.site.console.record("for everyone else").index + 1;
    wait_until("the witness to see it", || {
        it.site.console.cli(&["witness", "list", "--json"]).json()["items"][0]["size"] == size
    });
    // A console that heard from the witness would stop itself, so this one does not ask.
    let (deaf, nowhere) = (it.site.file("deaf"), sigledger_tests::reserve_address().to_string());
    fs::write(&deaf, fs::read_to_string(&it.policy).unwrap().replace(&it.address, &nowhere))
        .unwrap();
    swap(&mut it.site.console, "early", true, &["--witness-policy", deaf.to_str().unwrap()]);
    let assignment = it.assign(2);
    it.site.process = Some(it.site.sensor.run_with(&flags));
    it.waits(&format!("no quorum has lately cosigned entry {assignment}"));
    assert_eq!(it.site.sensor.installed(), Some(1));

    it.site.restart();
    it.site.console.wait_for_applied(&it.site.id, assignment);
}

#[test]
fn a_policy_file_that_would_protect_nothing_stops_the_sensor_at_its_start() {
    let console = Console::start();
    let (sensor, path) = (Sensor::enrolled(&console), console.scratch().join("policy"));
    let (own, other) = (console.vkey(), Console::init().vkey().clone());
    let run = || sensor.run_with(&["--witness-policy", path.to_str().unwrap()]).wait();
    run().fails_with("cannot use the witness policy");
    for (text, why) in [
        ("quorum none".into(), "demands nothing"),
        ("quorum w1".into(), "line 1"),
        (format!("log {other}\nwitness w1 {own}\nquorum w1"), "none of its `log` lines"),
    ] {
        fs::write::<_, String>(&path, text).unwrap();
        run().fails_with(why);
    }
    sensor.run_with(&["--witness-max-age", "1m"]).wait().fails_with("--witness-policy");
}

//! A sensor that requires a real witness's cosignature.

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
        let mut watched = Self { witness: None, site, author, address, policy };
        let ready = watched.start_witness();
        watched.address = ready["url"].as_str().unwrap().replace("http://", "");
        let line = ready["policy_line"].as_str().unwrap();
        fs::write(&watched.policy, format!("{line}\nquorum w1\n")).unwrap();
        watched.site.process = None;
        watched.site.console.stop();
        watched.site.console.serve(&["--witness-policy", &watched.policy]);
        watched.site.process =
            Some(watched.site.sensor.run_with(&["--witness-policy", &watched.policy]));
        watched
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

    /// Waits until the sensor gives this reason for waiting, and then until it has had time to act
    /// regardless.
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
    let mut watched = Watched::new();
    watched.apply(1);
    let listed = watched.site.console.cli(&["witness", "list"]).succeeds().stdout;
    assert!(listed.lines().nth(1).unwrap().starts_with("w1 "), "{listed}");
    watched.witness = None;
    watched.site.process = None;
    let flags = ["--witness-policy", &watched.policy, "--witness-max-age", "1ms"];
    watched.site.process = Some(watched.site.sensor.run_with(&flags));
    watched.site.renew();
    watched.site.sensor.wait_for_status("enrolled");

    watched.site.console.set_mode(&watched.site.id, "enforce_ready").unwrap();
    watched.waits("the new policy or mode waits");
    let assignment = watched.assign(2);
    watched.waits(&format!("entry {assignment}"));
    let in_force = watched.site.sensor.status().json()["policy"].take();
    assert_eq!(
        (watched.site.sensor.installed(), in_force["mode"].as_str()),
        (Some(1), Some("observe"))
    );
    watched.site.console.unpin_author(&watched.author, true);
    wait_until("the pack to be withdrawn", || {
        !watched.site.sensor.current().join("a.yaml").exists()
    });
}

#[test]
fn a_command_and_its_release_wait_and_go_on_with_no_heartbeat_due() {
    let mut watched = Watched::new();
    let held = watched.site.run("echo held");
    watched.witness = None;
    watched.site.release(&watched.site.approver, Approve, &held);
    watched.waits(&format!("the output of command {held} waits"));
    let next = watched.site.request("true");
    watched.site.decide(&watched.site.approver, Approve, &next);
    watched.waits(&format!("command {next} waits"));
    assert_eq!(
        (watched.site.runs(), watched.site.view(&held).status.to_string()),
        (1, "released".into())
    );

    watched.site.process = None;
    let mut run =
        watched.site.sensor.run_slowly(&["--no-live", "--witness-policy", &watched.policy]);
    run.wait_for_text("waits for the witnesses");
    watched.start_witness();
    assert_eq!(watched.site.delivered(&held)[0], b"held\n");
    watched.site.result(&next);
    watched.site.sensor.wait_for_status("enrolled");
}

#[test]
fn the_sensors_own_clock_says_whether_a_cosignature_is_fresh() {
    let (mut watched, clock) = (Watched::new(), FakeClock::at("+100"));
    watched.site.process = None;
    let mut run = watched.site.sensor.command(&["run", "--heartbeat", "50ms"]);
    run.args(["--witness-policy", &watched.policy, "--witness-max-age", "90s"]);
    watched.site.process = Some(Process::start(clock.drive(&mut run)));
    let assignment = watched.assign(1);
    watched.waits("too long ago");
    clock.set("-110");
    // By the true clock, `status` would say that the sensor has stopped.
    wait_until("the reason", || watched.site.sensor.file("health.json").contains("in the future"));
    assert_eq!(watched.site.sensor.installed(), None);
    clock.set("+0");
    watched.site.console.wait_for_applied(&watched.site.id, assignment);
}

/// The sensor never sees the first history, so its own checkpoint cannot reveal the fork.
#[test]
fn a_fork_that_is_shown_to_the_sensor_alone_is_acted_on_only_without_witnesses() {
    let mut watched = Watched::new();
    watched.apply(1);
    watched.site.process = None;
    let flags = ["--witness-policy", &watched.policy];
    swap(&mut watched.site.console, "early", false, &flags);
    let size = watched.site.console.record("for everyone else").index + 1;
    wait_until("the witness to see it", || {
        watched.site.console.cli(&["witness", "list", "--json"]).json()["items"][0]["size"] == size
    });
    // A console that heard from the witness would stop itself, so this console's policy has an
    // address where nothing listens.
    let (deaf, nowhere) =
        (watched.site.file("deaf"), sigledger_tests::reserve_address().to_string());
    fs::write(
        &deaf,
        fs::read_to_string(&watched.policy).unwrap().replace(&watched.address, &nowhere),
    )
    .unwrap();
    swap(&mut watched.site.console, "early", true, &["--witness-policy", deaf.to_str().unwrap()]);
    let assignment = watched.assign(2);
    watched.site.process = Some(watched.site.sensor.run_with(&flags));
    watched.waits(&format!("no quorum has lately cosigned entry {assignment}"));
    assert_eq!(watched.site.sensor.installed(), Some(1));

    watched.site.restart();
    watched.site.console.wait_for_applied(&watched.site.id, assignment);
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

//! Operators' actions and losses of history in a random order, while a sensor is running, frozen or
//! off. The sensor must always end up trusted and up to date, with no action on its host.

use std::time::Duration;
use std::{env, fs, thread};

use serde_json::{Value, json};
use sigledger_core::{Digest, Id};
use sigledger_tests::{Approver, Author, Console, Sensor, wait_until};

use crate::durability::back_up;
use crate::durability::lost::fall_back;

const ROUNDS: usize = 8;
const ACTIONS: [&str; 17] = [
    "new CA",
    "new CA, and retire the old",
    "new key",
    "new key, with overlap",
    "renew",
    "quarantine",
    "new code key",
    "new pack",
    "new approver",
    "restart",
    "back up",
    "new pack, by a new key",
    "new recovery key",
    "raise the mode",
    "label",
    "reset",
    "lose history",
];

struct RandomHistory {
    console: Console,
    sensor: Sensor,
    id: Id,
    authors: Vec<Author>,
    /// How many of the authors the backup has.
    kept_authors: usize,
    random_state: Digest,
    /// The last version of the policy that was published.
    version: u64,
    /// The version that the ledger assigns, and the version that the backup assigns.
    assigned: [Option<u64>; 2],
    approvers: usize,
}

impl RandomHistory {
    fn random_below(&mut self, sides: usize) -> usize {
        self.random_state = Digest::of(&self.random_state.0);
        usize::from(self.random_state.0[0]) % sides
    }

    /// Runs a command that the console may refuse in its current state.
    fn attempt(&self, args: &[&str]) {
        self.console.cli(args);
    }

    fn cas(&self, status: &str) -> Vec<String> {
        let list = self.console.cli(&["ca", "list", "--json"]).succeeds().json();
        let cas = list["items"].as_array().unwrap().iter().filter(|ca| ca["status"] == status);
        cas.map(|ca| ca["id"].as_str().unwrap().to_owned()).collect()
    }

    /// Makes a backup. One is needed after each merge, reset and new recovery key, because no
    /// sensor follows the loss of those.
    fn back_up(&mut self) {
        back_up(&self.console, "backup.zip");
        (self.assigned[1], self.kept_authors) = (self.assigned[0], self.authors.len());
    }

    fn act(&mut self) {
        let (action, id) = (ACTIONS[self.random_below(ACTIONS.len())], self.id.to_string());
        println!("{action}, at size {}", self.console.size());
        match action {
            "new CA" | "new CA, and retire the old" => {
                self.console.cli(&["ca", "create"]).succeeds();
                self.console.cli(&["ca", "activate", &self.cas("created")[0]]).succeeds();
                for ca in self.cas("replaced").iter().filter(|_| action != "new CA") {
                    self.console.cli(&["ca", "retire", ca, "--force"]).succeeds();
                }
            }
            "new key" => drop(self.console.rotate_key("0")),
            "new key, with overlap" => drop(self.console.rotate_key("1h")),
            "renew" => self.attempt(&["sensor", "renew", &id]),
            "quarantine" => self.attempt(&["sensor", "quarantine", &id]),
            "new code key" => self.attempt(&["command", "key", "rotate"]),
            "new pack" | "new pack, by a new key" => {
                if action != "new pack" {
                    self.authors.push(self.console.pin_author(self.authors.last()));
                }
                self.version += 1;
                self.console.publish(self.authors.last().unwrap(), self.version);
                self.console.assign(self.version, &format!("sensor:{id}"));
                self.assigned[0] = Some(self.version);
            }
            "new approver" => {
                self.sensor.pin(&Approver::new(self.console.vkey().first_origin()));
                self.approvers += 1;
            }
            "restart" => self.console.restart(),
            "back up" => self.back_up(),
            "new recovery key" => {
                let (old, new) = ("recovery-key.pem", "next.pem");
                let path = |name| self.console.scratch().join(name);
                fs::write(path(new), Author::default().0.to_pem().unwrap()).unwrap();
                self.console
                    .cli(&["key", "rotate-recovery", "--old", old, "--new", new, "--yes"])
                    .succeeds();
                fs::rename(path(new), path(old)).unwrap();
                self.back_up();
            }
            "raise the mode" => {
                self.attempt(&["policy", "enforce", "enforce_ready", "--sensor", &id])
            }
            "label" => {
                self.attempt(&["sensor", "label", &id, &format!("at-{}", self.console.size())])
            }
            "reset" | "lose history" => {
                if action == "reset" {
                    self.console.stop();
                    self.console.reset(&[]);
                } else {
                    self.console.record("lost");
                    fall_back(&mut self.console);
                    self.console.reset(&["--history-lost"]);
                    self.assigned[0] = self.assigned[1];
                    self.authors.truncate(self.kept_authors);
                }
                self.console.serve(&[]);
                self.back_up();
            }
            unknown => panic!("{unknown}"),
        }
    }

    /// Has a copy of the frozen sensor renew its certificate.
    fn lose_to_a_copy(&self) {
        let (copy, old) = (self.sensor.cloned(), self.console.sensor(&self.id).certificate);
        let _run = copy.run();
        self.console.decide(&self.id, "renew", None);
        wait_until("the copy to renew", || self.console.sensor(&self.id).certificate != old);
    }

    /// Does what an operator would, until the sensor and the ledger agree.
    fn wait_until_settled(&mut self) {
        let mut merged = false;
        wait_until("the sensor to settle", || {
            let (status, view) = (self.sensor.status().json(), self.console.sensor(&self.id));
            let view: Value = json!(view);
            assert_ne!(status["status"], "halted", "{status}");
            if view["trust"] == "quarantined" {
                self.attempt(&["sensor", "release", self.id.as_str()]);
            } else if let Some(request) = status["request"].as_str() {
                self.attempt(&["sensor", "approve", request, "--merge"]);
                merged = true;
            } else if view["policy"]["mode"] == "observe"
                && view["policy"]["applied_mode"] != "observe"
            {
                self.attempt(&["policy", "enforce", "observe", "--sensor", self.id.as_str()]);
            }
            let has_pack = |version| {
                self.sensor.installed() == Some(version) && view["policy"]["status"] == "applied"
            };
            (&status["status"], &view["trust"]) == (&json!("enrolled"), &json!("trusted"))
                && status["certificate"] == view["certificate"]
                && status["checkpoint"] == json!(self.console.checkpoint().head())
                && status["policy"]["unsent"] == 0
                && view["approvers"]["keys"].as_array().unwrap().len() == self.approvers
                && self.assigned[0].is_none_or(has_pack)
        });
        if merged {
            self.back_up();
        }
    }
}

fn shuffle(seed: u64) {
    println!("seed {seed}");
    let console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let (id, authors) = (sensor.id(), vec![console.pin_author(None)]);
    let approver = Approver::new(console.vkey().first_origin());
    sensor.pin(&approver);
    let (random_state, mut run) = (Digest::of(&seed.to_be_bytes()), sensor.run());
    let mut history = RandomHistory {
        console,
        sensor,
        id,
        authors,
        kept_authors: 1,
        random_state,
        version: 0,
        assigned: [None; 2],
        approvers: 1,
    };
    history.wait_until_settled();
    history.back_up();
    let mut is_settled = true;
    for _ in 0..ROUNDS {
        let (is_frozen, is_off) =
            [(false, false), (true, false), (true, true)][history.random_below(3)];
        println!("frozen: {is_frozen}, off: {is_off}");
        run.pause(is_frozen);
        if is_frozen && is_settled && history.random_below(3) == 0 {
            println!("a copy renews");
            history.lose_to_a_copy();
        }
        (0..=history.random_below(3)).for_each(|_| history.act());
        if is_off {
            run.kill();
            run = history.sensor.run();
        }
        run.pause(false);
        is_settled = history.random_below(2) == 0;
        match is_settled {
            true => history.wait_until_settled(),
            false => thread::sleep(Duration::from_millis(history.random_below(100) as u64 * 10)),
        }
    }
    history.wait_until_settled();
    history.console.run_command(&history.id, &approver, "echo still here");
    history.console.verify(history.console.export(), &["--allow", "history-abandoned"]).succeeds();
}

#[test]
#[ignore = "it takes minutes; `make soak` runs it"]
fn a_sensor_comes_back_from_any_order_of_events() {
    let number = |name, default| env::var(name).map_or(default, |text| text.parse().unwrap());
    let first = number("SOAK_FIRST_SEED", 0);
    (first..first + number("SOAK_SEEDS", 100)).for_each(shuffle);
}

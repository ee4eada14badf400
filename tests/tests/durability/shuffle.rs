//! Operators' actions and losses in a random order, while a sensor runs, is frozen or is off.
//! Whatever came, it must end up trusted and current, with no step taken on its host.

use std::time::Duration;
use std::{env, thread};

use serde_json::{Value, json};
use sigledger_core::{Digest, Id};
use sigledger_tests::{Approver, Author, Console, Process, Sensor, wait_until};

use crate::back_up;
use crate::lost::fall_back;

const ROUNDS: usize = 8;

struct Shuffle {
    console: Console,
    sensor: Sensor,
    id: Id,
    author: Author,
    dice: Digest,
    /// The last version of the policy that was published, and the one that the backup assigns.
    version: u64,
    assigned: [Option<u64>; 2],
    approvers: usize,
}

impl Shuffle {
    fn roll(&mut self, sides: u8) -> u8 {
        self.dice = Digest::of(&self.dice.0);
        self.dice.0[0] % sides
    }

    /// Runs a command that the state of the moment may well refuse.
    fn attempt(&self, args: &[&str]) {
        self.console.cli(args);
    }

    fn cas(&self, status: &str) -> Vec<String> {
        let list = self.console.cli(&["ca", "list", "--json"]).succeeds().json();
        let cas = list["items"].as_array().unwrap().iter().filter(|ca| ca["status"] == status);
        cas.map(|ca| ca["id"].as_str().unwrap().to_owned()).collect()
    }

    /// A sensor does not follow a loss of its own enrollment or of a recovery, so each has a backup.
    fn back_up(&mut self) {
        back_up(&self.console, "backup.zip");
        self.assigned[1] = self.assigned[0];
    }

    fn act(&mut self) {
        let (action, id) = (self.roll(13), self.id.to_string());
        println!("action {action} at size {}", self.console.size());
        match action {
            0 | 1 => {
                self.console.cli(&["ca", "create"]).succeeds();
                self.console.cli(&["ca", "activate", &self.cas("created")[0]]).succeeds();
                for ca in self.cas("replaced").iter().filter(|_| action == 1) {
                    self.console.cli(&["ca", "retire", ca, "--force"]).succeeds();
                }
            }
            2 => drop(self.console.rotate_key("0")),
            3 => drop(self.console.rotate_key("1h")),
            4 => self.attempt(&["sensor", "renew", &id]),
            5 => self.attempt(&["sensor", "quarantine", &id]),
            6 => self.attempt(&["command", "key", "rotate"]),
            7 => {
                self.version += 1;
                self.console.publish(&self.author, self.version);
                self.console.assign(self.version, &format!("sensor:{id}"));
                self.assigned[0] = Some(self.version);
            }
            8 => {
                self.sensor.pin(&Approver::new(self.console.vkey().first_origin()));
                self.approvers += 1;
            }
            9 => self.console.restart(),
            10 => self.back_up(),
            _ => {
                if action == 11 {
                    self.console.stop();
                    self.console.reset(&[]);
                } else {
                    self.console.record("lost");
                    fall_back(&mut self.console);
                    self.console.reset(&["--history-lost"]);
                    self.assigned[0] = self.assigned[1];
                }
                self.console.serve(&[]);
                self.back_up();
            }
        }
    }

    /// A copy of the stopped sensor renews, if the sensor is well.
    fn lose_to_a_copy(&self) {
        let (copy, old) = (self.sensor.cloned(), self.console.sensor(&self.id).certificate);
        let _run = copy.run();
        self.console.decide(&self.id, "renew", None);
        wait_until("the copy to renew", || self.console.sensor(&self.id).certificate != old);
    }

    /// Does what an operator would, until the sensor and the ledger agree.
    fn settle(&mut self) {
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
    let (id, author) = (sensor.id(), console.pin_author(None));
    let (dice, mut run): (_, Process) = (Digest::of(&seed.to_be_bytes()), sensor.run());
    let mut it = Shuffle {
        console,
        sensor,
        id,
        author,
        dice,
        version: 0,
        assigned: [None; 2],
        approvers: 0,
    };
    it.back_up();
    it.settle();
    let mut is_settled = true;
    for _ in 0..ROUNDS {
        let (is_frozen, is_off) =
            [(false, false), (true, false), (true, true)][it.roll(3) as usize];
        println!("frozen: {is_frozen}, off: {is_off}");
        run.pause(is_frozen);
        if is_frozen && is_settled && it.roll(3) == 0 {
            println!("a copy renews");
            it.lose_to_a_copy();
        }
        (0..=it.roll(3)).for_each(|_| it.act());
        if is_off {
            run.kill();
            run = it.sensor.run();
        }
        run.pause(false);
        is_settled = it.roll(2) == 0;
        match is_settled {
            true => it.settle(),
            false => thread::sleep(Duration::from_millis(u64::from(it.roll(100)) * 10)),
        }
    }
    it.settle();
    it.console.verify(it.console.export(), &[]).succeeds();
}

#[test]
#[ignore = "it takes minutes; `make soak` runs it"]
fn a_sensor_comes_back_from_any_order_of_events() {
    let number = |name, default| env::var(name).map_or(default, |it| it.parse().unwrap());
    let first = number("SOAK_FIRST_SEED", 0);
    (first..first + number("SOAK_SEEDS", 100)).for_each(shuffle);
}

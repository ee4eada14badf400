//! The program behind `make bench`. It prints what it has measured and asserts no speed.
//! docs/design/performance.md describes the method.
#![allow(clippy::unwrap_used, clippy::panic, reason = "it is all test code")]

mod append;
mod fleet;
mod load;
mod measure;
mod replay;
mod scale;
mod wire;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

const PARTS: [(&str, fn()); 7] = [
    ("append", append::beside_tessera),
    ("replay", replay::beside_tessera),
    ("postgres", append::on_postgres),
    ("sensor", fleet::one_sensor),
    ("fleet", fleet::on_rocksdb),
    ("fleet-postgres", fleet::on_postgres),
    ("scale", scale::from_one_million_to_ten),
];

fn main() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).unwrap();
    let (asked, known) = (Vec::from_iter(std::env::args().skip(1)), PARTS.map(|(name, _)| name));
    assert!(asked.iter().all(|part| known.contains(&&**part)), "the parts are {known:?}");
    for (name, run) in PARTS {
        if asked.is_empty() || asked.iter().any(|wanted| wanted == name) {
            println!("\n== {name}");
            run();
        }
    }
}

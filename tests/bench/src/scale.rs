//! Measures what changes as a ledger grows tenfold.

use rustix::process::{Signal, kill_process};
use serde_json::Value;
use sigledger_host as host;
use sigledger_tests::Console;

use crate::load::{CLIENTS, Target, fill};
use crate::measure::{bytes_under, medians, megabytes, millis, quantile, show, show_target};
use crate::replay::{publish, verify};

const SAMPLES: usize = 1000;

pub(crate) fn from_one_million_to_ten() {
    // The two consoles are measured in turns, since the machine's own speed drifts while the larger
    // one fills. The idle console is paused, so that it cannot catch up on compactions during the
    // other's turn.
    let mut consoles = [1_000_000, 10_000_000].map(|size| {
        let console = Console::start();
        fill(&console, size);
        kill_process(console.pid(), Signal::STOP).unwrap();
        console
    });
    let turn = |console: &Console| {
        kill_process(console.pid(), Signal::CONT).unwrap();
        let rate = Target::console(console).load(CLIENTS, 10).rate;
        kill_process(console.pid(), Signal::STOP).unwrap();
        rate
    };
    let rates = medians(|| consoles.each_ref().map(turn));
    for (console, rate) in consoles.iter_mut().zip(rates) {
        kill_process(console.pid(), Signal::CONT).unwrap();
        println!("At {} entries:", console.size());
        show("1,024 clients", rate, "/s");
        let writing = megabytes(console.pid(), "VmHWM");
        at_this_size(console);
        let peak = writing.max(megabytes(console.pid(), "VmHWM"));
        show_target("the console's peak memory", peak, "MB", "1,000", peak < 1000.0);
        console.stop();
    }
    let kept = rates[1] / rates[0];
    show_target("the later rate over the earlier", kept, "x", "0.85", kept >= 0.85);
    let [_, mut console] = consoles;
    let tiles = publish(&mut console);
    let (rate, ran) = verify("static", &console, &tiles, &[]);
    show("full replay", rate, "/s");
    show_target(
        "the verifier's peak memory",
        ran.peak_megabytes,
        "MB",
        "150",
        ran.peak_megabytes < 150.0,
    );
}

fn at_this_size(console: &mut Console) {
    console.kill();
    let after_kill = millis(|| console.serve(&[]));
    console.stop();
    let after_stop = millis(|| console.serve(&[]));
    for (what, took) in
        [("a start after SIGKILL", after_kill), ("a start after a stop", after_stop)]
    {
        show_target(what, took, "ms", "2,000", took < 2000.0);
    }
    let size = console.size();
    let search = "/api/v1/entries?type=event.recorded&subject=source:bench&cursor=";
    let rare = "/api/v1/entries?type=console.started&subject=source:bench&cursor=";
    for (what, path) in [
        ("a proof, p99", "/api/v1/entries/"),
        ("a page of 100 from a search, p99", search),
        ("a search for a rare type and a common subject that finds nothing, p99", rare),
    ] {
        let sample = |_| {
            let index = u64::from_be_bytes(host::random().unwrap()) % size;
            millis(|| drop(console.api().get::<Value>(&format!("{path}{index}"), &()).unwrap()))
        };
        let p99 = quantile((0..SAMPLES).map(sample), 0.99);
        show_target(what, p99, "ms", "20", p99 < 20.0);
    }
    show("on disk, for each entry", bytes_under(&console.dir()) / size as f64, "bytes");
}

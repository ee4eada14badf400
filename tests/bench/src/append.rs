//! Measures appends per second, and the time from a request to its receipt.

use std::thread;
use std::time::Duration;

use sigledger_core::Receipt;
use sigledger_tests::{Console, Postgres};
use tempfile::TempDir;

use crate::load::{CLIENTS, Load, Target};
use crate::measure::{busy, medians, show, show_target};

const SECONDS: u64 = 10;

fn tessera(flags: &[&str], clients: usize, seconds: u64) -> Load {
    let folder = TempDir::new().unwrap();
    let (_process, target) = Target::tessera(folder.path(), flags);
    target.load(clients, seconds)
}

pub(crate) fn beside_tessera() {
    let tunings = ["256", "512", "1024"]
        .map(|batch| ["5ms", "20ms", "100ms"].map(|age| ["-batch", batch, "-age", age]));
    let tunings: &[_; 9] = tunings.as_flattened().try_into().unwrap();
    let rates = medians(|| tunings.each_ref().map(|flags| tessera(flags, CLIENTS, 3).rate));
    let (_, best) = rates.iter().zip(tunings).max_by(|a, b| a.0.total_cmp(b.0)).unwrap();
    println!("Tessera does best with {}", best.join(" "));

    let mut entry_bytes = 0;
    let [ours, theirs, awaited, our_wait, their_wait] = medians(|| {
        let console = Console::start();
        let target = Target::console(&console);
        let (rate, wait) = (target.load(CLIENTS, SECONDS).rate, target.load(1, 3).median_millis);
        let last = format!("/api/v1/entries/{}", console.size() - 1);
        entry_bytes = console.api().get::<Receipt>(&last, &()).unwrap().entry.len();
        drop(console);
        [
            rate,
            tessera(best, CLIENTS, SECONDS).rate,
            tessera(&[&best[..], &["-await"]].concat(), CLIENTS, SECONDS).rate,
            wait,
            tessera(&["-batch", "1", "-await"], 1, 3).median_millis,
        ]
    });
    show("an entry of ours (Tessera's is 600)", entry_bytes as f64, "bytes");
    show("1,024 clients: sigledger, with a receipt", ours, "/s");
    show("1,024 clients: Tessera, with an index", theirs, "/s");
    show("1,024 clients: Tessera, with a checkpoint", awaited, "/s");
    show_target(
        "ours over Tessera's with an index",
        ours / theirs,
        "x",
        "1.25",
        ours / theirs >= 1.25,
    );
    show("one client: sigledger, to a receipt", our_wait, "ms");
    show("one client: Tessera, to a checkpoint", their_wait, "ms");
    show_target(
        "Tessera's over ours",
        their_wait / our_wait,
        "x",
        "50",
        their_wait / our_wait >= 50.0,
    );
}

/// Starts a console with a new ledger in the database `ledger0`.
pub(crate) fn console_on(server: &Postgres) -> Console {
    server.sql("postgres", "ALTER SYSTEM SET shared_buffers = '1GB'");
    let name = server.database();
    let owner = format!("postgres://owner@127.0.0.1:{}/{name}", server.port());
    let mut console = Console::init_with(&["--database-url", &owner, "--database-role", "console"]);
    console.set("SIGLEDGER_DATABASE_URL", Some(&server.url("console", &name)));
    console
}

pub(crate) fn on_postgres() {
    let mut server = Postgres::start();
    let mut first = console_on(&server);
    server.crash();
    server.serve();
    first.serve(&[]);
    let (target, log) = (Target::console(&first), "SELECT pg_current_wal_lsn() - '0/0'");
    let number = |sql| server.sql("ledger0", sql).parse::<f64>().unwrap();
    let logged = number(log);
    let [rate, wait] =
        medians(|| [target.load(CLIENTS, SECONDS).rate, target.load(1, 3).median_millis]);
    show("one console, 1,024 clients", rate, "/s");
    show("one console, one client, to a receipt", wait, "ms");
    let size = first.size() as f64;
    show(
        "in the tables, for each entry",
        number("SELECT pg_database_size('ledger0')") / size,
        "bytes",
    );
    show("in the write-ahead log, for each entry", (number(log) - logged) / size, "bytes");

    let mut others = [first.peer(), first.peer()];
    others.iter_mut().for_each(|console| console.serve(&[]));
    thread::sleep(Duration::from_secs(1));
    let (size, before) = (first.size(), busy(others[0].pid()));
    target.load(CLIENTS, SECONDS);
    let followed = (others[0].size() - size) as f64;
    let cost = (busy(others[0].pid()) - before).as_secs_f64() * 1e6 / followed;
    show("following another console, processor time for each entry", cost, "us");

    let targets = [&first, &others[0], &others[1]].map(Target::console);
    let [rate] = medians(|| {
        thread::scope(|scope| {
            let loads =
                targets.each_ref().map(|target| scope.spawn(|| target.load(CLIENTS / 3, SECONDS)));
            [loads.into_iter().map(|load| load.join().unwrap().rate).sum()]
        })
    });
    show("three consoles on these cores, 1,023 clients", rate, "/s");
}

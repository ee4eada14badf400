//! Kills a console under load, again and again. `make soak` does so a thousand times.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;
use std::{env, thread};

use serde_json::json;
use sigledger_core::Receipt;
use sigledger_tests::{Acknowledged, Console, wait_until};

const CLIENTS: usize = 8;

#[test]
fn nothing_that_was_acknowledged_is_lost_to_sigkill_and_no_retry_makes_a_second_entry() {
    let kills: u64 = env::var("SOAK_KILLS").map_or(20, |kills| kills.parse().unwrap());
    let (mut console, http) = (Console::init(), reqwest::blocking::Client::new());
    let (url, api_key) = (format!("{}/api/v1/events", console.url()), console.api_key().to_owned());
    // Each client numbers its events, and repeats an event until it has the receipt.
    let post = |client: usize, number: u64| {
        let name = format!("{client}-{number}");
        let request = http.post(&url).bearer_auth(&api_key).header("idempotency-key", &name);
        let answer =
            request.json(&json!({ "source": "soak", "name": name, "data": {} })).send().ok()?;
        assert_eq!(answer.status(), 201);
        answer.json::<Receipt>().ok()
    };
    let (mut next, mut acknowledged) = ([0; CLIENTS], Acknowledged::default());
    let mut keep = |receipt: Receipt| acknowledged.keep(&receipt);

    for kill in 0..kills {
        console.serve(&[]);
        let answered = AtomicU64::new(0);
        thread::scope(|threads| {
            let (post, answered) = (&post, &answered);
            let clients = Vec::from_iter(next.iter_mut().enumerate().map(|(client, next)| {
                threads.spawn(move || {
                    let receipts = (*next..).map_while(|number| post(client, number));
                    let receipts: Vec<_> =
                        receipts.inspect(|_| _ = answered.fetch_add(1, SeqCst)).collect();
                    *next += receipts.len() as u64;
                    receipts
                })
            }));
            wait_until("some receipts", || answered.load(SeqCst) > 0);
            thread::sleep(Duration::from_micros(kill * 7919 % 50_000));
            console.kill();
            clients.into_iter().flat_map(|client| client.join().unwrap()).for_each(&mut keep);
        });
    }
    console.serve(&[]);
    (0..CLIENTS).for_each(|client| keep(post(client, next[client]).unwrap()));

    let receipts = acknowledged.assert_all_in(&console);
    println!("{kills} kills, {receipts} receipts, none lost");
}

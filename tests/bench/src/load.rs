//! Runs wrk, the load generator, against a console or against Tessera.

use std::io::Write;
use std::path::Path;
use std::process::Command;

use sigledger_tests::{Console, Process, reserve_address};
use tempfile::NamedTempFile;

pub(crate) const CLIENTS: usize = 1024;
/// The lengths of the text in a request. Tessera gets the longer one, so that its entries are as
/// large as sigledger's, which wraps the text in an envelope.
const TEXT_BYTES: [usize; 2] = [202, 600];

/// Each of 4,096 bodies has its own random text, so that no store gains by compressing repeats.
const SCRIPT: &str = r#"
local requests, at = {}, 0
function init(args)
  math.randomseed(os.time())
  for n = 1, 4096 do
    local letters = {}
    for i = 1, tonumber(args[1]) do letters[i] = string.char(math.random(97, 122)) end
    local headers = { Authorization = "Bearer " .. os.getenv("KEY") }
    requests[n] = wrk.format("POST", nil, headers, args[2]:format(table.concat(letters)))
  end
end
function request()
  at = at % #requests + 1
  return requests[at]
end
function done(summary, latency)
  local answered = summary.requests - summary.errors.status
  print(answered / summary.duration * 1e6, latency:percentile(50) / 1e3, summary.errors.status)
end
"#;

/// A server that takes appends.
pub(crate) struct Target {
    url: String,
    api_key: String,
    text_bytes: usize,
    body: &'static str,
}

/// The result of a run: successful appends per second, and the median time to an answer.
pub(crate) struct Load {
    pub(crate) rate: f64,
    pub(crate) median_millis: f64,
}

impl Target {
    pub(crate) fn console(console: &Console) -> Self {
        Self {
            url: format!("{}/api/v1/events", console.url()),
            api_key: console.api_key().into(),
            text_bytes: TEXT_BYTES[0],
            body: r#"{"source":"bench","name":"deployed","data":{"text":"%s"}}"#,
        }
    }

    /// Starts Tessera on this folder.
    pub(crate) fn tessera(folder: &Path, flags: &[&str]) -> (Process, Self) {
        let address = reserve_address().to_string();
        let mut process = Process::start(peer(folder).args(["-listen", &address]).args(flags));
        process.wait_for_text("listening");
        let url = format!("http://{address}/add");
        (process, Self { url, api_key: "none".into(), text_bytes: TEXT_BYTES[1], body: "%s" })
    }

    pub(crate) fn load(&self, clients: usize, seconds: u64) -> Load {
        let mut script = NamedTempFile::new().unwrap();
        script.write_all(SCRIPT.as_bytes()).unwrap();
        let mut wrk = Command::new("wrk");
        wrk.args(["-t1", &format!("-c{clients}"), &format!("-d{seconds}"), "--timeout=10s", "-s"]);
        wrk.arg(script.path()).args([&self.url, "--", &self.text_bytes.to_string(), self.body]);
        let said = Process::start(wrk.env("KEY", &self.api_key)).wait().succeeds().stdout;
        let figures =
            said.lines().last().unwrap().split('\t').map(|figure| figure.parse().unwrap());
        let [rate, median_millis, refused] = Vec::<f64>::from_iter(figures)[..] else {
            panic!("{said}")
        };
        assert!(rate > 0.0 && refused == 0.0, "{said}");
        Load { rate, median_millis }
    }
}

/// Returns a command for the Tessera server that `make bench` has built from `tests/interop/peer`.
pub(crate) fn peer(folder: &Path) -> Command {
    let mut peer = sigledger_tests::command("tessera-peer");
    peer.arg("-dir").arg(folder);
    peer
}

/// Appends to a console until its ledger has at least `size` entries.
pub(crate) fn fill(console: &Console, size: u64) {
    let mut rate = 50_000.0;
    while let Some(left) = size.checked_sub(console.size()).filter(|left| *left > 0) {
        let seconds = (left as f64 / rate).clamp(1.0, 45.0) as u64;
        rate = Target::console(console).load(CLIENTS, seconds).rate;
    }
}

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use serde_json::Value;
use sigledger_api::log::{Found, NewExport, Search};
use sigledger_api::{Client, Page};
use sigledger_core::{Entry, Envelope, Receipt, VerifiedCheckpoint, Vkey};
use tempfile::TempDir;

use crate::fake_clock::with_faketime;
use crate::{FakeClock, Output, Process, command};

/// A ledger in a temporary folder, and the `sigledger serve` that runs on it.
pub struct Console {
    // Fields are dropped in order, so the process ends before its folder is deleted.
    process: Option<Process>,
    home: TempDir,
    vkey: Vkey,
    api_key: String,
    url: String,
    sensor_url: String,
    api: Option<Client>,
    earlier_logs: String,
    /// Environment variables that every command gets.
    environment: Vec<(String, String)>,
    /// Whether the next start or reset gets `--no-guard`.
    is_unguarded: AtomicBool,
}

impl Console {
    /// Creates a ledger, and starts a console on it.
    pub fn start() -> Self {
        let mut console = Self::init();
        console.serve(&[]);
        console
    }

    /// Creates a ledger, and starts no console yet.
    pub fn init() -> Self {
        Self::init_with(&[])
    }

    /// Like [`Self::init`], with these flags for `init`. The recovery key is saved as
    /// `recovery-key.pem` in [`Self::scratch`].
    pub fn init_with(flags: &[&str]) -> Self {
        let home = TempDir::new().unwrap();
        let mut init = command("sigledger");
        init.args(["init", "--json", "--dir"]).arg(home.path().join("data"));
        init.args(["--recovery-key-file", "recovery-key.pem"]);
        init.args(flags).env("PGPASSWORD", crate::Postgres::PASSWORD);
        let made = Process::start(init.current_dir(home.path())).wait().succeeds().json();
        let [vkey, api_key] = ["vkey", "api_key"].map(|field| made[field].as_str().unwrap());
        Self::at(home, vkey.parse().unwrap(), api_key)
    }

    /// Sets up another host for the same ledger. It gets the same settings and a copy of the key
    /// file, and nothing else.
    pub fn peer(&self) -> Self {
        let mut peer = Self::at(TempDir::new().unwrap(), self.vkey.clone(), &self.api_key);
        std::fs::create_dir(peer.dir()).unwrap();
        std::fs::copy(self.dir().join("seal.key"), peer.dir().join("seal.key")).unwrap();
        peer.environment.clone_from(&self.environment);
        peer
    }

    /// Sets an environment variable for every later command, or removes it if `value` is `None`.
    pub fn set(&mut self, name: &str, value: Option<&str>) {
        self.environment.retain(|(known, _)| known != name);
        self.environment.extend(value.map(|value| (name.into(), value.into())));
    }

    fn at(home: TempDir, vkey: Vkey, api_key: &str) -> Self {
        Self {
            process: None,
            home,
            vkey,
            api_key: api_key.to_owned(),
            environment: Vec::new(),
            is_unguarded: AtomicBool::new(false),
            url: format!("http://{}", crate::reserve_address()),
            sensor_url: format!("https://{}", crate::reserve_address()),
            api: None,
            earlier_logs: String::new(),
        }
    }

    /// Starts the console, and waits until it listens. Every start uses the same ports, so the
    /// flags must not change the addresses. To put a relay in between, give the sensor a `--url`.
    pub fn serve(&mut self, flags: &[&str]) {
        self.serve_with(command("sigledger"), flags);
    }

    /// Starts the console with its wall clock off by `offset`, such as `+10d`.
    pub fn serve_with_clock(&mut self, offset: &str) {
        let mut serve = command("sigledger");
        with_faketime(&mut serve).env("FAKETIME", offset);
        self.serve_with(serve, &[]);
    }

    /// Starts the console on a wall clock that the test can change.
    pub fn serve_on(&mut self, clock: &FakeClock) {
        let mut serve = command("sigledger");
        clock.drive(&mut serve);
        self.serve_with(serve, &[]);
    }

    /// Starts the console with this `sigledger` command, which may have an environment of its own.
    pub fn serve_with(&mut self, mut serve: Command, flags: &[&str]) {
        assert!(self.process.is_none(), "the console is running already");
        serve.args(["serve", "--json", "--dir"]).arg(self.dir()).args(flags);
        serve.envs(self.environment.clone()).args(self.take_guard_flag());
        serve.args(["--listen", address(&self.url), "--sensor-listen", self.sensor_address()]);
        let process = self.process.insert(Process::start(&mut serve));
        process.wait_for_text("\"sensor_url\"");
        let ready: Value = crate::wait_for("a whole line", || process.stdout().parse().ok());
        self.url = ready["url"].as_str().unwrap().to_owned();
        self.api = Some(self.client(&self.api_key));
    }

    /// Starts the console on the ports of another console that has stopped.
    pub fn serve_in_place_of(&mut self, other: &Self) {
        (self.url, self.sensor_url) = (other.url.clone(), other.sensor_url.clone());
        self.serve(&[]);
    }

    /// Stops the console with SIGTERM, and asserts that it exits cleanly.
    pub fn stop(&mut self) {
        self.earlier_logs += &self.process.take().unwrap().terminate().succeeds().stderr;
    }

    /// Kills the console with SIGKILL.
    pub fn kill(&mut self) {
        self.earlier_logs += &self.process.take().unwrap().kill().stderr;
    }

    /// Returns the process id of the running console.
    pub fn pid(&self) -> rustix::process::Pid {
        self.process.as_ref().unwrap().pid()
    }

    /// Pauses the console with SIGSTOP, or resumes it.
    pub fn pause(&self, is_paused: bool) {
        self.process.as_ref().unwrap().pause(is_paused);
    }

    /// Switches to this API key and to the key in `ledger.vkey`, after a command on the host has
    /// replaced them.
    pub fn use_keys(&mut self, api_key: &str) {
        let vkey = std::fs::read_to_string(self.dir().join("ledger.vkey")).unwrap();
        (self.api_key, self.vkey) = (api_key.to_owned(), vkey.trim().parse().unwrap());
        self.api = Some(self.client(api_key));
    }

    /// Calls a health route. Returns the HTTP status with the body's `status` field, or with the
    /// problem code.
    pub fn health(&self, route: &str) -> (u16, String) {
        match self.api().get::<Value>(route, &()) {
            Ok(body) => (200, body["status"].as_str().unwrap().into()),
            refused => {
                Some(crate::problem(refused)).map(|problem| (problem.status, problem.code)).unwrap()
            }
        }
    }

    /// Asserts that the console has detected a rollback: it is unhealthy, and refuses writes and
    /// reads.
    #[track_caller]
    pub fn assert_rolled_back(&self) {
        let write = self.api().post::<Value>("/api/v1/tokens", &serde_json::json!({})).map(drop);
        let reads = ["/healthz", "/readyz", "/pki/crl.pem", "/api/v1/entries", "/api/v1/alerts"];
        let reads = reads.map(|path| self.api().download(path).map(drop));
        for refused in reads.into_iter().chain([write]).map(crate::problem) {
            assert_eq!((refused.status, &*refused.code), (503, "rolled_back"));
            assert!(refused.detail.contains("rolled back"), "{}", refused.detail);
        }
    }

    /// Stops the console, and starts it again on the same ports.
    pub fn restart(&mut self) {
        self.stop();
        self.serve(&[]);
    }

    /// Replaces the data folder with a copy, and deletes the rollback guard. The next start or
    /// reset gets `--no-guard`, as from an operator who believes that the copy is the newest.
    pub fn restore_unguarded(&self, copy: &Path) {
        crate::copy_folder(copy, &self.dir());
        self.lose_guard();
        self.is_unguarded.store(true, SeqCst);
    }

    fn take_guard_flag(&self) -> Option<&'static str> {
        self.is_unguarded.swap(false, SeqCst).then_some("--no-guard")
    }

    /// Deletes the rollback guard that is outside the data folder.
    pub fn lose_guard(&self) {
        std::fs::remove_dir_all(self.dir().with_extension("guard")).unwrap();
    }

    /// Returns the data folder.
    pub fn dir(&self) -> PathBuf {
        self.home.path().join("data")
    }

    /// Returns a temporary folder for the test's own files. Commands run in this folder.
    pub fn scratch(&self) -> &Path {
        self.home.path()
    }

    /// Returns the ledger's public key.
    pub fn vkey(&self) -> &Vkey {
        &self.vkey
    }

    /// Rotates the ledger's key with the CLI, and switches to the new key. Returns the old key.
    #[track_caller]
    pub fn rotate_key(&mut self, overlap: &str) -> Vkey {
        let said = self.cli(&["key", "rotate", "--overlap", overlap]).succeeds().stdout;
        let new = said.split_whitespace().last().unwrap().parse().unwrap();
        std::mem::replace(&mut self.vkey, new)
    }

    /// Returns a `sigledger reset` command for this data folder, with the recovery key in this
    /// file.
    pub fn reset_command(&self, recovery_key: impl AsRef<Path>, flags: &[&str]) -> Command {
        let mut reset = self.command(&["reset", "--dir", "data", "--recovery-key-file"]);
        reset.arg(recovery_key.as_ref()).args(flags);
        reset
    }

    /// Resets a stopped console, and switches to its new keys. Returns the old ledger key.
    #[track_caller]
    pub fn reset(&mut self, flags: &[&str]) -> Vkey {
        let mut reset = self.reset_command("recovery-key.pem", &["--force", "--json"]);
        reset.args(self.take_guard_flag());
        let made = Process::start(reset.args(flags)).wait().succeeds().json();
        self.api_key = made["api_key"].as_str().unwrap().to_owned();
        std::mem::replace(&mut self.vkey, made["vkey"].as_str().unwrap().parse().unwrap())
    }

    /// Returns the first admin's API key.
    pub fn api_key(&self) -> &str {
        &self.api_key
    }

    /// Returns the URL of the operator listener.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Returns the address of the sensor listener, as `host:port`.
    pub fn sensor_address(&self) -> &str {
        address(&self.sensor_url)
    }

    /// Returns everything that the console has logged, over all its runs.
    pub fn logs(&self) -> String {
        self.earlier_logs.clone() + &self.process.as_ref().map(Process::stderr).unwrap_or_default()
    }

    /// Returns an API client that acts as the first admin.
    pub fn api(&self) -> &Client {
        self.api.as_ref().expect("the console has not served yet")
    }

    /// Returns an API client that uses this key.
    pub fn client(&self, api_key: &str) -> Client {
        Client::operator(&self.url, api_key, None).unwrap()
    }

    /// Returns a `sigledger` command that calls this console as the first admin.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut cli = command("sigledger");
        cli.args(args).current_dir(self.scratch()).envs(self.environment.clone());
        cli.env("SIGLEDGER_URL", &self.url).env("SIGLEDGER_API_KEY", &self.api_key);
        // A `serve` that is meant to fail must not do so because the default ports are taken.
        cli.envs(["SIGLEDGER_LISTEN", "SIGLEDGER_SENSOR_LISTEN"].map(|name| (name, "127.0.0.1:0")));
        cli
    }

    /// Runs [`Self::command`] to its end.
    pub fn cli(&self, args: &[&str]) -> Output {
        Process::start(&mut self.command(args)).wait()
    }

    /// Fetches the newest checkpoint, and verifies its signature.
    pub fn checkpoint(&self) -> VerifiedCheckpoint {
        let text = io::read_to_string(self.api().download("/log/checkpoint").unwrap()).unwrap();
        VerifiedCheckpoint::open(&text, &self.vkey).unwrap()
    }

    /// Returns the number of entries.
    pub fn size(&self) -> u64 {
        self.checkpoint().head().size
    }

    /// Returns every entry of one type, oldest first.
    pub fn entries(&self, kind: &str) -> Vec<Entry> {
        self.search(Search { kind: Some(kind.into()), ..Search::default() })
    }

    /// Returns every entry that matches a search, from all its pages.
    pub fn search(&self, mut search: Search) -> Vec<Entry> {
        let decode = |found: &Found| Entry::decode(Envelope::parse(found.entry.as_bytes())?);
        let mut entries = Vec::new();
        loop {
            let page: Page<Found> = self.api().get("/api/v1/entries", &search).unwrap();
            entries.extend(page.items.iter().map(|found| decode(found).unwrap()));
            let Some(next) = page.next else { return entries };
            search.cursor = Some(next.parse().unwrap());
        }
    }

    /// Exports the whole ledger, and returns the path of the zip.
    pub fn export(&self) -> PathBuf {
        let Receipt { index, .. } =
            self.api().append("/api/v1/exports", &NewExport::default(), None).unwrap();
        let mut zip = self.api().download(&format!("/api/v1/exports/{index}")).unwrap();
        let path = self.scratch().join(format!("export-{index}.zip"));
        io::copy(&mut zip, &mut File::create(&path).unwrap()).unwrap();
        path
    }

    /// Makes a backup, and returns the path of the zip. Unlike an export, a backup adds no entry,
    /// so it works on a console that has stopped signing.
    pub fn backup(&self) -> PathBuf {
        let path = self.scratch().join(format!("backup-{}.zip", self.size()));
        self.cli(&["backup", "--dir", "data", "--out", path.to_str().unwrap()]).succeeds();
        path
    }

    /// Runs the real verifier on a source, with this ledger's key.
    pub fn verify(&self, source: impl AsRef<Path>, flags: &[&str]) -> Output {
        let mut verify = command("sigledger-verify");
        verify.arg(source.as_ref()).arg("--key").arg(self.vkey.to_string()).args(flags);
        Process::start(verify.envs(self.environment.clone())).wait()
    }

    /// Runs one round of the real monitor, with this folder and this key.
    pub fn monitor(&self, folder: &Path, key: &Vkey) -> Output {
        let mut monitor = command("sigledger-verify");
        monitor.args(["monitor", &self.url, "--once", "--key", &key.to_string(), "--dir"]);
        Process::start(monitor.arg(folder).env("SIGLEDGER_API_KEY", &self.api_key)).wait()
    }

    /// Exports the ledger, and asserts that it verifies with no warning.
    #[track_caller]
    pub fn audit(&self) {
        self.verify(self.export(), &["--strict"]).succeeds();
    }
}

fn address(url: &str) -> &str {
    url.split_once("://").unwrap().1.trim_end_matches('/')
}

use std::fs;
use std::net::SocketAddr;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustix::process::{Signal, geteuid, kill_process};
use tempfile::TempDir;

use crate::{Output, Process, reserve_address, wait_until};

/// PostgreSQL does not run as root.
const NOBODY: u32 = 65_534;
const SETTINGS: &str = "listen_addresses = '127.0.0.1'
unix_socket_directories = ''
shared_buffers = 32MB
max_connections = 200
ssl = on
wal_keep_size = 256MB
wal_retrieve_retry_interval = 200ms
";
const ACCESS: &str = "host all,replication admin 127.0.0.1/32 trust
host all all 127.0.0.1/32 scram-sha-256
";

/// The real PostgreSQL on loopback, with a certificate for `localhost`, and the roles `owner` and `console`.
pub struct Postgres {
    process: Option<Process>,
    address: SocketAddr,
    databases: AtomicUsize,
    home: TempDir,
}

impl Postgres {
    /// The password of both roles.
    pub const PASSWORD: &str = "pass-word-of-the-database";

    /// A new server.
    pub fn start() -> Self {
        let mut server = Self::unmade();
        server
            .run("initdb", &["--no-sync", "--no-locale", "-E", "UTF8", "-U", "admin", "data"])
            .succeeds();
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, "the database's CA");
        let ca = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        let key = KeyPair::generate().unwrap();
        let site = CertificateParams::new(["localhost".into()]).unwrap().signed_by(&key, &ca);
        server.write("ca.pem", &ca.pem());
        server.write("server.crt", &site.unwrap().pem());
        server.write("server.key", &key.serialize_pem());
        server.write("postgresql.conf", SETTINGS);
        server.write("pg_hba.conf", ACCESS);
        server.serve();
        for role in ["owner", "console"] {
            server.sql(
                "postgres",
                &format!("CREATE ROLE {role} LOGIN PASSWORD '{}'", Self::PASSWORD),
            );
        }
        server
    }

    /// A streaming standby of this server, for which no commit waits yet.
    pub fn standby(&self) -> Self {
        let (mut standby, port) = (Self::unmade(), self.address.port().to_string());
        let from = ["-h", "127.0.0.1", "-p", &port, "-U", "admin"];
        standby
            .run("pg_basebackup", &[&from[..], &["-RN", "-c", "fast", "-D", "data"]].concat())
            .succeeds();
        standby.serve();
        standby
    }

    /// Has each commit wait for a standby.
    pub fn wait_for_standby(&self) {
        self.sql("postgres", "ALTER SYSTEM SET synchronous_standby_names = 'ANY 1 (*)'");
        self.sql("postgres", "SELECT pg_reload_conf()");
        let state = || self.sql("postgres", "SELECT sync_state FROM pg_stat_replication");
        wait_until("a synchronous standby", || state() == "quorum");
    }

    /// Makes a standby take writes.
    pub fn promote(&self) {
        assert_eq!(self.sql("postgres", "SELECT pg_promote()"), "t");
    }

    /// Starts it on its data, and waits until it answers.
    pub fn serve(&mut self) {
        let port = self.address.port().to_string();
        let mut process =
            Process::start(self.program("postgres").args(["-D", "data", "-p", &port]));
        process.wait_for_text("is ready to accept");
        self.process = Some(process);
    }

    /// Stops it at once, with no checkpoint and no word to its standby.
    pub fn crash(&mut self) {
        if let Some(process) = self.process.take() {
            kill_process(process.pid(), Signal::QUIT).unwrap();
            process.wait();
        }
    }

    /// Makes a database that `owner` owns, and returns its name.
    pub fn database(&self) -> String {
        let name = format!("ledger{}", self.databases.fetch_add(1, SeqCst));
        self.sql("postgres", &format!("CREATE DATABASE {name} OWNER owner"));
        name
    }

    /// Its port.
    pub fn port(&self) -> u16 {
        self.address.port()
    }

    /// A URL with a password and no TLS.
    pub fn url(&self, role: &str, database: &str) -> String {
        format!("postgres://{role}:{}@{}/{database}", Self::PASSWORD, self.address)
    }

    /// Its data folder, which holds `ca.pem` too.
    pub fn dir(&self) -> PathBuf {
        self.home.path().join("data")
    }

    /// Runs SQL as the superuser, and returns what it prints.
    #[track_caller]
    pub fn sql(&self, database: &str, sql: &str) -> String {
        self.sql_as("admin", database, sql).succeeds().stdout.trim().to_owned()
    }

    /// Runs SQL as a role.
    pub fn sql_as(&self, role: &str, database: &str, sql: &str) -> Output {
        let mut psql = self.program("psql");
        psql.args(["-XqAt", "-v", "ON_ERROR_STOP=1", &self.url(role, database)]);
        Process::start_with_input(&mut psql, sql.as_bytes()).wait()
    }

    /// Writes a database as SQL.
    pub fn dump(&self, database: &str) -> String {
        self.run("pg_dump", &["--no-owner", &self.url("admin", database)]).succeeds().stdout
    }

    fn unmade() -> Self {
        let home = TempDir::new().unwrap();
        if geteuid().is_root() {
            chown(home.path(), Some(NOBODY), Some(NOBODY)).unwrap();
        }
        Self { process: None, address: reserve_address(), databases: AtomicUsize::new(0), home }
    }

    fn write(&self, name: &str, text: &str) {
        let (path, folder) = (self.dir().join(name), self.dir().metadata().unwrap());
        fs::write(&path, text).unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
        chown(path, Some(folder.uid()), None).unwrap();
    }

    fn run(&self, program: &str, args: &[&str]) -> Output {
        Process::start(self.program(program).args(args)).wait()
    }

    /// Debian keeps the server's programs off the path.
    fn program(&self, name: &str) -> Command {
        let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten();
        let folders = versions.map(|version| version.unwrap().path().join("bin"));
        let newest = folders.filter(|folder| folder.join("initdb").exists()).max();
        let mut command = Command::new(newest.unwrap_or_default().join(name));
        command.current_dir(self.home.path()).env("HOME", self.home.path()).env("LC_ALL", "C");
        if geteuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.crash();
    }
}

use std::fs;
use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use crate::certificates::ServerCertificate;
use crate::{Process, reserve_address, wait_until};

/// The server's configuration. Like some real directories, it treats a DN with no password as an
/// anonymous bind.
const CONFIG: &str = "include /etc/ldap/schema/core.schema
include /etc/ldap/schema/cosine.schema
include /etc/ldap/schema/inetorgperson.schema
attributetype ( 1.2.840.113556.1.4.2 NAME 'objectGUID' EQUALITY octetStringMatch
  SYNTAX 1.3.6.1.4.1.1466.115.121.1.40 SINGLE-VALUE )
attributetype ( 1.2.840.113556.1.4.8 NAME 'userAccountControl'
  SYNTAX 1.3.6.1.4.1.1466.115.121.1.27 SINGLE-VALUE )
attributetype ( 2.16.840.1.113730.3.1.610 NAME 'nsAccountLock'
  SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 SINGLE-VALUE )
modulepath /usr/lib/ldap
moduleload back_mdb
moduleload memberof
moduleload ppolicy
allow bind_anon_dn
TLSCertificateFile HOME/site.pem
TLSCertificateKeyFile HOME/site.key
database mdb
suffix dc=example
rootdn cn=root,dc=example
rootpw root
directory HOME
dbnosync
overlay memberof
overlay ppolicy
access to attrs=userPassword by * auth
access to * by dn.exact=cn=service,dc=example read by * none
";

/// A real OpenLDAP server on loopback, with `ou=people` and `ou=groups` under `dc=example`, and a
/// certificate for [`Self::NAME`]. Only `cn=service,dc=example` can read.
pub struct Slapd {
    // Fields are dropped in order, so the process ends before its folder is deleted.
    process: Option<Process>,
    plain: SocketAddr,
    tls: SocketAddr,
    home: TempDir,
}

impl Slapd {
    /// The only host name in the server's certificate. The name does not resolve.
    pub const NAME: &str = "directory.test";
    /// The service account's password.
    pub const SECRET: &str = "the service's own pass phrase";

    /// Starts a directory with no people in it.
    pub fn start() -> Self {
        let home = TempDir::new().unwrap();
        let tls = ServerCertificate::new("the directory's CA", Self::NAME);
        let mut slapd =
            Self { process: None, plain: reserve_address(), tls: reserve_address(), home };
        let config = CONFIG.replace("HOME", slapd.home.path().to_str().unwrap());
        fs::write(slapd.path("slapd.conf"), config).unwrap();
        fs::write(slapd.path("ca.pem"), tls.ca).unwrap();
        fs::write(slapd.path("site.pem"), tls.certificate).unwrap();
        fs::write(slapd.path("site.key"), tls.key).unwrap();
        slapd.serve();
        slapd.change(&format!(
            "dn: dc=example\nobjectClass: domain\n\n\
             dn: ou=people,dc=example\nobjectClass: organizationalUnit\n\n\
             dn: ou=groups,dc=example\nobjectClass: organizationalUnit\n\n\
             dn: cn=service,dc=example\nobjectClass: person\nsn: service\nuserPassword: {}\n",
            Self::SECRET
        ));
        slapd
    }

    /// Starts again on the same ports, after [`Self::stop`].
    pub fn serve(&mut self) {
        let mut slapd = Command::new("/usr/sbin/slapd");
        slapd.args(["-d", "stats", "-h", &format!("{} {}", self.start_tls_url(), self.url())]);
        let process = self
            .process
            .insert(Process::start(slapd.arg("-f").arg(self.home.path().join("slapd.conf"))));
        process.wait_for_text("slapd starting");
        wait_until("slapd to listen", || {
            [self.plain, self.tls].iter().all(|address| TcpStream::connect(address).is_ok())
        });
    }

    /// Stops the server.
    pub fn stop(&mut self) {
        self.process.take().unwrap().terminate();
    }

    /// Returns the server's `ldaps` URL.
    pub fn url(&self) -> String {
        format!("ldaps://{}", self.tls)
    }

    /// Returns the server's `ldap` URL, on which it offers StartTLS.
    pub fn start_tls_url(&self) -> String {
        format!("ldap://{}", self.plain)
    }

    /// Returns the path of one of the server's files, such as `ca.pem`, `site.pem` or `slapd.conf`.
    pub fn path(&self, name: &str) -> PathBuf {
        self.home.path().join(name)
    }

    /// Returns the log of every request since the server last started.
    pub fn log(&self) -> String {
        self.process.as_ref().unwrap().stderr()
    }

    /// Applies LDIF, in which a record with no `changetype` adds an entry.
    #[track_caller]
    pub fn change(&self, ldif: &str) {
        let mut modify = Command::new("ldapmodify");
        modify.args([
            "-a",
            "-x",
            "-D",
            "cn=root,dc=example",
            "-w",
            "root",
            "-H",
            &self.start_tls_url(),
        ]);
        Process::start_with_input(modify.env("LDAPNOINIT", "1"), ldif.as_bytes()).wait().succeeds();
    }
}

//! SSHSIG signatures, against the real `ssh-keygen`. A software key stands in for a security key.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::Command;

use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine};
use p256::ecdsa::signature::Signer;
use p256::ecdsa::{Signature, SigningKey};
use serde_json::json;
use sha2::{Digest, Sha256, Sha512};
use sigledger_core::json::canonical;
use sigledger_core::signing::{SignedData, SshKey, SshSignature};

use crate::builder::signing::proposal;
use crate::builder::{ADMIN, Ledger, secret};
use crate::judge;

const MESSAGE: &[u8] = br#"{"kind":"operator.action"}"#;
const SITE: &str = "console.example";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    Ed25519,
    P256,
    SkEd25519,
    SkP256,
    Passkey,
}
use Form::{Ed25519, P256, Passkey, SkEd25519, SkP256};

const FORMS: [Form; 5] = [Ed25519, P256, SkEd25519, SkP256, Passkey];

/// Makes signatures from OpenSSH's protocol notes, with none of core's encoding. The fields are what a
/// test may spoil.
#[derive(Clone)]
struct Device {
    form: Form,
    namespace: &'static str,
    reserved: &'static str,
    hash: &'static str,
    flags: u8,
    /// The site that the device signs for.
    site: &'static str,
    ceremony: &'static str,
    origin: &'static str,
    extensions: &'static [u8],
    /// Zero bytes in front of each ECDSA number.
    padding: usize,
    /// Whether to give ECDSA's other valid signature, with `s` negated.
    is_flipped: bool,
    /// Bytes after the ECDSA numbers, after the inner signature, and after the whole.
    trailing: [&'static [u8]; 3],
}

impl Device {
    fn new(form: Form) -> Self {
        Self {
            form,
            namespace: "sigledger",
            reserved: "",
            hash: "sha512",
            flags: 0x05,
            site: SITE,
            ceremony: "webauthn.get",
            origin: "https://console.example",
            extensions: b"",
            padding: 0,
            is_flipped: false,
            trailing: [b""; 3],
        }
    }

    fn key_type(&self) -> &'static str {
        match self.form {
            Ed25519 => "ssh-ed25519",
            P256 => "ecdsa-sha2-nistp256",
            SkEd25519 => "sk-ssh-ed25519@openssh.com",
            SkP256 | Passkey => "sk-ecdsa-sha2-nistp256@openssh.com",
        }
    }

    fn key(&self) -> Vec<u8> {
        let bare = match self.form {
            Ed25519 | SkEd25519 => strings([&secret("device").public().0]),
            _ => strings([b"nistp256", &point()]),
        };
        let site = match self.form {
            Ed25519 | P256 => Vec::new(),
            _ => strings([SITE.as_bytes()]),
        };
        [strings([self.key_type().as_bytes()]), bare, site].concat()
    }

    fn line(&self) -> String {
        format!("{} {}", self.key_type(), BASE64_STANDARD.encode(self.key()))
    }

    fn terms(&self) -> Vec<u8> {
        strings([self.namespace, self.reserved, self.hash].map(str::as_bytes))
    }

    fn data(&self, message: &[u8]) -> Vec<u8> {
        let hash = match self.hash {
            "sha256" => Sha256::digest(message).to_vec(),
            _ => Sha512::digest(message).to_vec(),
        };
        [b"SSHSIG".to_vec(), self.terms(), strings([&hash])].concat()
    }

    fn client_data(&self, message: &[u8]) -> Vec<u8> {
        let Self { ceremony, origin, .. } = self;
        let challenge = BASE64_URL_SAFE_NO_PAD.encode(self.data(message));
        format!(r#"{{"type":"{ceremony}","challenge":"{challenge}","origin":"{origin}","crossOrigin":false}}"#).into()
    }

    fn authenticator_data(&self) -> Vec<u8> {
        [&Sha256::digest(self.site)[..], &[self.flags, 0, 0, 0, 7], self.extensions].concat()
    }

    fn signed_bytes(&self, message: &[u8]) -> Vec<u8> {
        let hashed = match self.form {
            Ed25519 | P256 => return self.data(message),
            SkEd25519 | SkP256 => self.data(message),
            Passkey => self.client_data(message),
        };
        [self.authenticator_data(), Sha256::digest(hashed).to_vec()].concat()
    }

    fn ecdsa(&self, message: &[u8]) -> Signature {
        let signature: Signature = p256_key().sign(&self.signed_bytes(message));
        let (r, s) = signature.split_scalars();
        Signature::from_scalars(r, if self.is_flipped { -s } else { s }).unwrap()
    }

    fn sign(&self, message: &[u8]) -> Vec<u8> {
        let raw = match self.form {
            Ed25519 | SkEd25519 => {
                secret("device").sign("", &self.signed_bytes(message)).0.to_vec()
            }
            _ => {
                let (r, s) = self.ecdsa(message).split_bytes();
                let [r, s] = [r, s].map(|number| {
                    let digits = Vec::from_iter(number.into_iter().skip_while(|byte| *byte == 0));
                    [vec![0; self.padding + usize::from(digits[0] >> 7)], digits].concat()
                });
                strings([&r, &s])
            }
        };
        let prefix = if self.form == Passkey { "webauthn-" } else { "" };
        let name = format!("{prefix}{}", self.key_type());
        let mut inner = strings([name.as_bytes(), &[&raw, self.trailing[0]].concat()]);
        if !matches!(self.form, Ed25519 | P256) {
            inner.extend(&self.authenticator_data()[32..37]);
        }
        if self.form == Passkey {
            inner.extend(strings([
                self.origin.as_bytes(),
                &self.client_data(message),
                self.extensions,
            ]));
        }
        inner.extend(self.trailing[1]);
        let (key, inner) = (strings([&self.key()]), strings([&inner]));
        [b"SSHSIG\0\0\0\x01", &key[..], &self.terms(), &inner, self.trailing[2]].concat()
    }
}

fn p256_key() -> SigningKey {
    SigningKey::from_slice(&[7; 32]).unwrap()
}

fn point() -> Vec<u8> {
    p256_key().verifying_key().to_sec1_point(false).as_bytes().to_vec()
}

fn strings<const N: usize>(parts: [&[u8]; N]) -> Vec<u8> {
    parts.map(|part| [&(part.len() as u32).to_be_bytes(), part].concat()).concat()
}

fn parse(bytes: &[u8]) -> Option<SshSignature> {
    BASE64_STANDARD.encode(bytes).parse().ok()
}

fn is_accepted(bytes: &[u8]) -> bool {
    parse(bytes).is_some_and(|signature| signature.verifies(&SignedData::of(MESSAGE)))
}

/// A folder for `ssh-keygen` to work in, which holds [`MESSAGE`] as `message`.
struct Keygen(PathBuf);

impl Keygen {
    fn new(name: &str) -> Self {
        let name = format!("sshsig-{name}-{}", std::process::id());
        let folder = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(name);
        fs::create_dir_all(&folder).unwrap();
        fs::write(folder.join("message"), MESSAGE).unwrap();
        Self(folder)
    }

    /// Runs `ssh-keygen`, which must succeed, and returns its output.
    fn run(&self, args: &[&str]) -> String {
        let mut keygen = Command::new("ssh-keygen");
        keygen.args(args).current_dir(&self.0).env_remove("SSH_AUTH_SOCK");
        let ran = keygen.stdin(File::open(self.0.join("message")).unwrap()).output();
        let ran =
            ran.unwrap_or_else(|error| panic!("install openssh-client for ssh-keygen: {error}"));
        assert!(ran.status.success(), "{args:?}: {}", String::from_utf8_lossy(&ran.stderr));
        String::from_utf8(ran.stdout).unwrap()
    }

    /// Has `ssh-keygen` verify a signature, and compares the fingerprint that it prints.
    fn assert_verifies(&self, signature: &SshSignature) {
        fs::write(self.0.join("signers"), format!("alice {}\n", signature.key())).unwrap();
        fs::write(self.0.join("sig"), signature.to_armor()).unwrap();
        let said = self.run(&[
            "-Y",
            "verify",
            "-n",
            "sigledger",
            "-I",
            "alice",
            "-f",
            "signers",
            "-s",
            "sig",
        ]);
        assert!(said.contains(&signature.key().fingerprint()), "{said}");
    }
}

impl Drop for Keygen {
    fn drop(&mut self) {
        _ = fs::remove_dir_all(&self.0);
    }
}

#[test]
fn what_ssh_keygen_signs_is_accepted_for_its_message_namespace_and_hash_alone() {
    let keygen = Keygen::new("sign");
    for kind in ["ed25519", "ecdsa"] {
        keygen.run(&["-q", "-t", kind, "-N", "", "-C", "alice at work", "-f", kind]);
        let line = fs::read_to_string(keygen.0.join(format!("{kind}.pub"))).unwrap();
        let sign = |flags: &[&str]| keygen.run(&[&["-Y", "sign", "-f", kind], flags].concat());

        let armor = sign(&["-n", "sigledger"]);
        let signature = SshSignature::from_armor(&armor).unwrap();
        assert_eq!(signature.key(), &SshKey::from_line(&line).unwrap());
        assert!(signature.verifies(&SignedData::of(MESSAGE)));
        assert!(!signature.verifies(&SignedData::of(&[MESSAGE, b"\n"].concat())));
        assert_eq!(signature.to_armor(), armor);
        assert_eq!(SshSignature::from_armor(&armor.replace('\n', "\r\n")).unwrap(), signature);
        keygen.assert_verifies(&signature);

        assert!(SshSignature::from_armor(&sign(&["-n", "git"])).is_err());
        assert!(SshSignature::from_armor(&sign(&["-n", "sigledger", "-Ohashalg=sha256"])).is_err());
    }
    keygen.run(&["-q", "-t", "ecdsa", "-b", "384", "-N", "", "-f", "p384"]);
    assert!(SshKey::from_line(&fs::read_to_string(keygen.0.join("p384.pub")).unwrap()).is_err());
    let private = fs::read_to_string(keygen.0.join("ed25519")).unwrap();
    let refusal = SshKey::from_line(&private).unwrap_err().to_string();
    assert!(private.lines().all(|line| !refusal.contains(line)), "{refusal}");
}

#[test]
fn ssh_keygen_accepts_every_form_that_is_accepted_here() {
    let keygen = Keygen::new("verify");
    keygen.assert_verifies(&SshSignature::sign(&SignedData::of(MESSAGE), &secret("recovery")));
    let extended = Device { flags: 0x81, extensions: b"\xa0", ..Device::new(Passkey) };
    let flipped = Device { is_flipped: true, ..Device::new(P256) };
    for device in FORMS.map(Device::new).into_iter().chain([extended, flipped]) {
        let bytes = device.sign(MESSAGE);
        assert!(is_accepted(&bytes), "{:?}", device.form);
        let signature = parse(&bytes).unwrap();
        assert_eq!(signature.key().to_string(), device.line());
        keygen.assert_verifies(&signature);
        if device.form == Passkey {
            let (key, der) =
                (SshKey::of_passkey(&point(), SITE).unwrap(), device.ecdsa(MESSAGE).to_der());
            let (authenticator, client) =
                (device.authenticator_data(), device.client_data(MESSAGE));
            let wrapped = SshSignature::from_passkey(key, &authenticator, &client, der.as_bytes());
            assert_eq!(wrapped.unwrap(), signature);
        }
    }
}

#[test]
fn a_signature_that_is_genuine_but_for_one_term_is_refused() {
    type Fault = (&'static str, &'static [Form], fn(&mut Device));
    const ECDSA: &[Form] = &[P256, SkP256, Passkey];
    const ON_A_DEVICE: &[Form] = &[SkEd25519, SkP256, Passkey];
    let faults: &[Fault] = &[
        ("another namespace", &FORMS, |device| device.namespace = "git"),
        ("another hash", &FORMS, |device| device.hash = "sha256"),
        ("a reserved field", &FORMS, |device| device.reserved = "x"),
        ("a byte after the numbers", &FORMS, |device| device.trailing[0] = b"\0"),
        ("a byte after the inner signature", &FORMS, |device| device.trailing[1] = b"\0"),
        ("a byte after the whole", &FORMS, |device| device.trailing[2] = b"\0"),
        ("numbers that are not minimal", ECDSA, |device| device.padding = 1),
        ("no touch", ON_A_DEVICE, |device| device.flags = 0x04),
        ("another site", ON_A_DEVICE, |device| device.site = "other.example"),
        ("a registration", &[Passkey], |device| device.ceremony = "webauthn.create"),
        ("a quote in the origin", &[Passkey], |device| device.origin = r#"a","b":"c"#),
        ("attested data", &[Passkey], |device| device.flags = 0x41),
        ("a flag for extensions that are absent", &[Passkey], |device| device.flags = 0x81),
        ("extensions with no flag", &[Passkey], |device| device.extensions = b"\xa0"),
    ];
    for (what, forms, spoil) in faults {
        for form in *forms {
            let mut device = Device::new(*form);
            spoil(&mut device);
            assert!(!is_accepted(&device.sign(MESSAGE)), "{form:?} with {what}");
        }
    }
}

#[test]
fn no_byte_of_a_signature_can_be_changed_or_cut_off() {
    for form in FORMS {
        let genuine = Device::new(form).sign(MESSAGE);
        assert!(is_accepted(&genuine) && !is_accepted(&Device::new(form).sign(b"another")));
        for index in 0..genuine.len() {
            let mut changed = genuine.clone();
            changed[index] ^= 1 << (index % 8);
            assert!(!is_accepted(&changed), "{form:?} with byte {index} changed");
            assert!(parse(&genuine[..index]).is_none(), "{form:?} cut at {index}");
        }
    }
}

#[test]
fn one_key_is_one_signer_however_its_signature_is_changed_or_wrapped() {
    let sign = |l: &mut Ledger, claim, device: &Device| {
        let signature = BASE64_STANDARD.encode(device.sign(canonical(claim).as_bytes()));
        let data = json!({"operator": "admin", "signature": signature});
        l.add(ADMIN, "proposal.signed", &proposal(claim), data);
    };
    let (mut l, device) = (Ledger::with_fleet(), Device::new(P256));
    let key: SshKey = device.line().parse().unwrap();
    let adding = l.two_admins().claim(|l| {
        l.add_key("admin", "device", json!({"key": key}));
        l.amend(|body| body["subject"] = json!(format!("signing_key:{}", key.id())))
    });
    sign(l.propose(&adding), &adding, &device);
    let token = l.sign(&adding, "bob").perform(&adding).require("tokens", 2, true).token_claim();
    sign(l.propose(&token), &token, &device);

    let flipped = Device { is_flipped: true, ..device };
    for (rule, second) in
        [("signature-counts", flipped), ("signing-key-is-live", Device::new(SkP256))]
    {
        let mut forged = l.clone();
        sign(&mut forged, &token, &second);
        judge::assert_last_entry_breaks(&forged, rule, "a second signature by one key");
    }
    judge::assert_accepted(l.sign(&token, "bob").perform(&token), "two people");
}

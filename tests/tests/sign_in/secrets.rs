//! Someone who reads the data folder, the logs or an export finds no sign-in secret.

use std::fs::{self, File};
use std::io::Read;
use std::process::Command;

use serde_json::json;
use sigledger_core::Digest;
use sigledger_tests::{Process, files_under};

use crate::sign_in::site::{PASSWORD, Site};

#[test]
fn no_secret_of_a_sign_in_is_in_the_data_folder_the_logs_or_an_export() {
    let site = Site::start();
    let (new, wrong, mistyped) =
        ("another long password", "a mistyped password", "in the wrong box");
    let invitation = site.invited("desk", "operator");
    let enrolling = site.accept(&invitation).unwrap();
    let person = site.enroll(&enrolling);
    let key = person.browser.api_key(&person.recovery_codes[0]);
    assert!(site.try_password(mistyped, wrong).is_err());
    let change =
        json!({ "password": PASSWORD, "code": site.code(&person.secret), "new_password": new });
    let changed = person.browser.step("account/password", &change).unwrap();
    changed.post("session/end", &json!({})).unwrap();

    // What this run wrote is still in the write-ahead log, which is not compressed.
    let mut found = Vec::new();
    let mut zip = zip::ZipArchive::new(File::open(site.console.export()).unwrap()).unwrap();
    for index in 0..zip.len() {
        zip.by_index(index).unwrap().read_to_end(&mut found).unwrap();
    }
    found.extend(files_under(&site.console.dir()).iter().flat_map(|file| fs::read(file).unwrap()));
    found.extend(site.console.logs().bytes());
    let holds = |needle: &[u8]| found.windows(needle.len()).any(|window| window == needle);
    for control in ["desk@example.com", "operator.signed_out", "totp:", "opened the ledger"] {
        assert!(holds(control.as_bytes()), "the search misses {control}");
    }

    let mut texts = vec![PASSWORD, new, wrong, mistyped, &person.secret];
    let mut bytes = Vec::new();
    let browsers = [&enrolling, &person.browser, &changed];
    let tokens = browsers.into_iter().flat_map(|browser| [browser.cookie(), browser.csrf()]);
    for token in tokens.chain([&invitation, &key, site.console.api_key()]) {
        let hex = token.rsplit(['_', '=']).next().unwrap();
        texts.push(hex);
        bytes.push(Digest::from_hex(hex).unwrap().0.to_vec());
    }
    let plain: Vec<_> = person.recovery_codes.iter().map(|code| code.replace('-', "")).collect();
    texts.extend(person.recovery_codes.iter().chain(&plain).map(String::as_str));
    let mut oathtool = Command::new("oathtool");
    oathtool.args(["--totp", "--base32", "--verbose", &person.secret]);
    let said = Process::start(&mut oathtool).wait().succeeds().stdout;
    let seed = said.lines().find_map(|line| line.strip_prefix("Hex secret: ")).unwrap();
    texts.push(seed);
    bytes.push(Digest::from_hex(&format!("{seed:0<64}")).unwrap().0[..20].to_vec());

    for secret in bytes.iter().map(Vec::as_slice).chain(texts.iter().map(|text| text.as_bytes())) {
        let digest = Digest::of(secret);
        for form in
            [secret, json!(secret).to_string().as_bytes(), &digest.0, digest.hex().as_bytes()]
        {
            assert!(!holds(form), "{} is there", secret.escape_ascii());
        }
    }
    assert!(!holds(b"\"cost\":") && !holds(b"\"last_step\":"), "a record is not sealed");
}

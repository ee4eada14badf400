//! A pack's folder: what may change in it, and what may not.

use std::fs;

use serde_json::Value;
use sigledger_tests::files_under;

use crate::cli_policy::{A, B, Desk, utf16};

#[test]
fn a_signature_is_accepted_however_it_is_wrapped_and_refused_by_name_if_empty_or_cut() {
    let desk = Desk::signed();
    let mut version = 1;
    for name in ["a.yaml.sig", "pack.json.sig"] {
        let path = format!("rules/{name}");
        for (wrap, end) in [("", ""), ("", "\n"), ("", "\r\n"), ("\n", "\n"), ("\r\n", "\r\n")] {
            let sig = desk.read(&path);
            desk.write(&path, format!("{}{wrap}{}{end}", &sig[..76], sig[76..].trim()));
            desk.offline("policy verify rules --key policy.pub").succeeds();
            desk.run("policy publish rules").succeeds();
            version += 1;
            desk.sign("policy.key", version).succeeds();
        }
        let sig = desk.read(&path);
        desk.write(&path, "");
        desk.refuses(&format!("{name}: it is empty"));
        desk.write(&path, &sig[..76]);
        desk.refuses(&format!("{name}: it is cut short"));
        fs::remove_file(desk.path(&path)).unwrap();
        desk.refuses(name);
        desk.write(&path, sig);
    }
}

#[test]
fn a_pack_whose_line_ends_git_converted_is_refused_and_the_message_says_so() {
    let desk = Desk::signed();
    for path in files_under(&desk.path("rules")) {
        fs::write(&path, fs::read_to_string(&path).unwrap().replace('\n', "\r\n")).unwrap();
    }
    desk.refuses("a.yaml: its line ends changed");
}

#[test]
fn the_manifest_may_be_saved_in_any_way_but_not_changed() {
    let desk = Desk::signed();
    let claim: Value = desk.read("rules/pack.json").parse().unwrap();
    let pretty = format!("{claim:#}\n").replace('\n', "\r\n");
    desk.write("rules/pack.json", pretty.replace("\"version\": 1", "\"version\": 2"));
    desk.refuses("pack.json: its signature does not hold: it was changed");
    desk.write("rules/pack.json", &pretty[..40]);
    desk.refuses("pack.json");
    desk.sign("policy.key", 2).fails_with("remove the old pack.json");
    desk.write("rules/pack.json", utf16(&pretty));
    desk.run("policy publish rules").succeeds();
}

#[test]
fn files_cannot_be_renamed_swapped_dropped_added_or_mixed_between_versions() {
    let desk = Desk::signed();
    let pair = |name: &str| [desk.read(name), desk.read(&format!("{name}.sig"))];
    let put = |name: &str, [content, sig]: &[String; 2]| {
        desk.write(name, content);
        desk.write(&format!("{name}.sig"), sig);
    };
    let old = pair("rules/b.yml");
    desk.write("rules/b.yml", "b: 2\n");
    desk.refuses("b.yml: its signature does not hold");
    desk.offline("policy sign rules --yes --key policy.key --version 2").succeeds();
    let new = pair("rules/b.yml");

    put("rules/b.yml", &old);
    desk.refuses("b.yml: it is signed, but is not part of version 2 of base");
    put("rules/b.yml", &pair("rules/a.yaml"));
    desk.refuses("b.yml: its signature does not hold: it was changed or renamed");
    fs::remove_file(desk.path("rules/b.yml")).unwrap();
    desk.refuses("b.yml: it is part of version 2 of base, and is missing");
    put("rules/b.yml", &new);
    put("rules/c.yml", &new);
    desk.refuses("c.yml: its signature does not hold");
    fs::remove_file(desk.path("rules/c.yml")).unwrap();
    desk.run("policy publish rules").succeeds();
    desk.run("policy publish rules").fails_with("an unused version above 2");
}

#[test]
fn malformed_yaml_is_refused_with_file_line_and_cause_and_nothing_is_written() {
    let desk = Desk::signed();
    let before = desk.read("rules/pack.json");
    desk.write("rules/b.yml", "b: 1\nc: 2\nb: 3\n");
    for command in [
        "policy sign rules --yes --key policy.key --version 2",
        "policy prepare rules --version 2",
        "policy publish rules --console-key any --name base",
    ] {
        desk.run(command).fails_with("b.yml: ").fails_with("line 3").fails_with("duplicate");
    }
    assert_eq!(desk.read("rules/pack.json"), before);
}

#[test]
fn a_first_signature_needs_a_name_and_an_origin_and_yaml_in_subfolders_gets_a_warning() {
    let desk = Desk::new();
    desk.offline("policy keygen --out policy.key").succeeds();
    let sign = |more| {
        desk.offline(&format!("policy sign rules --yes --key policy.key --version 1 {more}"))
    };
    sign("--origin elsewhere").fails_with("give --name");
    sign("--name base").fails_with("give --vkey or --origin");

    desk.write("rules/more/deep/c.yaml", B);
    desk.write("rules/.github/ci.yml", B);
    let signed = sign("--name base --origin elsewhere --json").succeeds();
    assert!(signed.stderr.contains("more/deep/c.yaml") && !signed.stderr.contains("ci.yml"));
    assert_eq!(signed.json()["claim"]["files"].as_array().unwrap().len(), 2);

    desk.run("policy publish rules").fails_with("none of this ledger's policy keys");
    desk.run("policy key pin policy.pub").succeeds();
    desk.run("policy publish rules").fails_with("elsewhere");
}

#[test]
fn a_published_pack_comes_back_as_it_was_signed_and_replaces_nothing() {
    let desk = Desk::signed();
    desk.run("policy publish rules").succeeds();
    desk.run("policy get base --out copy").succeeds();
    let contents = |name| {
        let files = files_under(&desk.path(name)).into_iter();
        files.map(|f| (f.file_name().unwrap().to_owned(), fs::read(f).unwrap())).collect::<Vec<_>>()
    };
    assert_eq!(contents("copy"), contents("rules"));
    desk.offline("policy verify copy --key policy.pub").succeeds();
    desk.offline("policy verify copy --key recovery-key.pem").fails_with("did not sign");
    desk.run("policy get base --out rules").fails_with("exists already");
    desk.run("policy get base --version 2 --out none").fails_with("no version 2");
    assert!(!desk.path("none").exists());
}

#[test]
fn a_diff_shows_changed_added_and_removed_files_with_controls_visible() {
    let desk = Desk::signed();
    desk.run("policy publish rules").succeeds();
    desk.write("rules/a.yaml", A.replace("WARNING\n", "\u{202e}ERROR\r\n"));
    fs::rename(desk.path("rules/b.yml"), desk.path("rules/c.yml")).unwrap();
    desk.sign("policy.key", 5).succeeds();
    desk.run("policy publish rules").succeeds();
    let expected = r"--- v1/a.yaml
+++ v5/a.yaml
@@ -1,2 +1,2 @@
 - rule: a
-  priority: WARNING
+  priority: \u{202e}ERROR\r
--- v1/b.yml
+++ /dev/null
@@ -1 +0,0 @@
-b: 1
--- /dev/null
+++ v5/c.yml
@@ -0,0 +1 @@
+b: 1
";
    assert_eq!(desk.text("policy diff base 1"), expected);
    assert_eq!(desk.text("policy diff base 1 1"), "");
}

#[test]
fn a_damaged_old_signature_does_not_stop_signing_again() {
    let desk = Desk::signed();
    desk.run("policy key pin --console --name online --yes --endorse-with policy.key").succeeds();
    for (damaged, cause) in [("", "it is empty"), ("AAAA", "it is cut short")] {
        desk.write("rules/a.yaml.sig", damaged);
        desk.refuses(cause);
        desk.run("policy publish rules --console-key online --name other").succeeds();
        desk.offline("policy prepare rules --version 2").succeeds();
        desk.sign("policy.key", 2).succeeds();
        desk.offline("policy verify rules --key policy.pub").succeeds();
    }
}

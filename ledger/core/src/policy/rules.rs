//! The names and texts of the rules about policy keys, packs and enforcement.

rules! {
    POLICY_KEY_NEEDS_ENDORSEMENT = "policy-key-needs-endorsement": "Once an offline policy key has been pinned, each further key is endorsed by a pinned offline key or the recovery key.";
    POLICY_KEY_UNPINNED_ONCE = "policy-key-unpinned-once": "An unpinned policy key is unpinned again only to declare it compromised.";
    PACK_NEEDS_PINNED_KEY = "pack-needs-pinned-key": "A pack is signed by a policy key that is pinned when it is published.";
    PACK_LISTS_ITS_FILES = "pack-lists-its-files": "A pack has from 1 to 64 files, in the order of their names, and its entry has a blob and a signature for each.";
    PACK_VERSION_INCREASES = "pack-version-increases": "Each version of a policy is new, and higher than all whose key is not compromised.";
    PACK_FILE_DIGEST = "pack-file-digest": "A pack's file has the digest that the policy key signed.";
    PACK_FILE_SIGNATURE = "pack-file-signature": "The pack's key signed each file, under its name.";
    ASSIGNMENT_NEEDS_SIGNED_PACK = "assignment-needs-signed-pack": "Only a version that was signed and published is assigned.";
    PACK_KEY_NOT_COMPROMISED = "pack-key-not-compromised": "A pack whose key is compromised is not assigned.";
    REPORT_NAMES_ASSIGNMENT = "report-names-assignment": "A sensor applies or rejects only an assignment that was made to it or to a label.";
    ENFORCEMENT_ONE_STEP = "enforcement-one-step": "Enforcement moves one step up at a time, or back to observe.";
    ENFORCEMENT_NEEDS_HEALTHY_TRUST = "enforcement-needs-healthy-trust": "Enforcement moves up only for a sensor with a valid certificate and no quarantine that has applied its assigned pack and its mode, and nothing unsigned.";
}

/// The warning that a sensor loaded policy files that have no signature.
pub(crate) const UNSIGNED_POLICY: &str = "unsigned-policy";

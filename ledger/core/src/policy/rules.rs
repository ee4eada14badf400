//! The names and texts of the rules about policy keys, packs and enforcement.

rules! {
    pub POLICY_KEY_NEEDS_ENDORSEMENT = "policy-key-needs-endorsement":
        "Once an offline policy key has been pinned, each further key must be endorsed by a pinned offline key or by the recovery key.";
    pub(crate) POLICY_KEY_UNPINNED_ONCE = "policy-key-unpinned-once":
        "An unpinned policy key can be unpinned again only to declare it compromised.";
    pub(crate) PACK_NEEDS_PINNED_KEY = "pack-needs-pinned-key":
        "A pack must be signed by a policy key that is pinned when the pack is published.";
    pub(crate) PACK_LISTS_ITS_FILES = "pack-lists-its-files":
        "A pack must have from 1 to 64 files, sorted by name, and its entry must have a blob and a signature for each.";
    pub(crate) PACK_VERSION_INCREASES = "pack-version-increases":
        "Each version of a policy must be new, and higher than every version whose key is not compromised.";
    pub PACK_FILE_DIGEST = "pack-file-digest":
        "Each file of a pack must have the digest that the policy key signed.";
    pub PACK_FILE_SIGNATURE = "pack-file-signature":
        "Each file of a pack must be signed, together with its name, by the pack's key.";
    pub(crate) ASSIGNMENT_NEEDS_SIGNED_PACK = "assignment-needs-signed-pack":
        "Only a version that was signed and published can be assigned.";
    pub(crate) PACK_KEY_NOT_COMPROMISED = "pack-key-not-compromised":
        "A pack whose key is compromised cannot be assigned.";
    pub(crate) REPORT_NAMES_ASSIGNMENT = "report-names-assignment":
        "A sensor can apply or reject only an assignment that was made to that sensor or to a label.";
    pub(crate) ENFORCEMENT_ONE_STEP = "enforcement-one-step":
        "Enforcement can move up only one step at a time, or go back to observe.";
    pub ENFORCEMENT_NEEDS_HEALTHY_TRUST = "enforcement-needs-healthy-trust":
        "Enforcement can move up only if the sensor has a valid certificate, is not quarantined, has applied its assigned pack and mode, and has loaded nothing unsigned.";
}

/// The warning that a sensor loaded policy files that have no signature.
pub(crate) const UNSIGNED_POLICY: &str = "unsigned-policy";

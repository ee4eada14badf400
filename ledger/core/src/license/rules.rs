//! The names and texts of the rules about the vendor key and licenses.

rules! {
    pub(crate) VENDOR_KEY_PINNED_ONCE = "vendor-key-pinned-once":
        "A ledger can have only one vendor key, which never changes.";
    pub(crate) LICENSE_NEEDS_VENDOR_KEY = "license-needs-vendor-key":
        "A license can be imported only after the vendor's key is pinned.";
    pub LICENSE_SCHEMA = "license-schema":
        "A license bundle must have schema version 1.";
    pub LICENSE_ALGORITHM = "license-algorithm":
        "A license bundle must be signed with ED25519.";
    pub LICENSE_SIGNATURE = "license-signature":
        "A license's payload must be signed by the vendor's key.";
    pub LICENSE_PAYLOAD = "license-payload":
        "A license's payload must have the required fields, with its dates in order, and its id must be the entry's subject.";
    pub LICENSE_FOR_THIS_CONSOLE = "license-for-this-console":
        "A license that names a console can be imported only on that console.";
    pub LICENSE_NOT_SUPERSEDED = "license-not-superseded":
        "A license cannot be imported if another has replaced it, or if it is older than the one in force.";
    pub LICENSE_NOT_EXPIRED = "license-not-expired":
        "A license must be imported before its grace period ends.";
    pub(crate) LAPSE_IS_DUE = "lapse-is-due":
        "A lapse must record the phase that the current license has reached, and each phase only once.";
    pub ENROLLMENT_NEEDS_LICENSE = "enrollment-needs-license":
        "Once a vendor key is pinned, a sensor can be enrolled only under a license whose grace period has not ended.";
    pub ENROLLMENT_WITHIN_NODE_LIMIT = "enrollment-within-node-limit":
        "A sensor can be enrolled only while fewer sensors are enrolled than the license allows.";
    pub ROLE_IS_LICENSED = "role-is-licensed":
        "Only viewer and the roles that the license allows can be granted.";
}

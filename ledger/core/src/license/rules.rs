//! The names and texts of the rules about the vendor key and licenses.

rules! {
    VENDOR_KEY_PINNED_ONCE = "vendor-key-pinned-once": "A ledger has one vendor key, for good.";
    LICENSE_NEEDS_VENDOR_KEY = "license-needs-vendor-key": "A license is imported only after the vendor's key is pinned.";
    LICENSE_SCHEMA = "license-schema": "A license bundle has schema version 1.";
    LICENSE_ALGORITHM = "license-algorithm": "A license bundle is signed with ED25519.";
    LICENSE_SIGNATURE = "license-signature": "The vendor's key signed the license's payload.";
    LICENSE_PAYLOAD = "license-payload": "A license's payload has its fields, with its dates in order, and its id is the entry's subject.";
    LICENSE_FOR_THIS_CONSOLE = "license-for-this-console": "A license that names a console is imported only there.";
    LICENSE_NOT_SUPERSEDED = "license-not-superseded": "A license that another has replaced, or that is older than the one in force, is not imported.";
    LICENSE_NOT_EXPIRED = "license-not-expired": "A license is imported before its grace period ends.";
    LAPSE_IS_DUE = "lapse-is-due": "A lapse records, once, the phase that the license in force has reached.";
    ENROLLMENT_NEEDS_LICENSE = "enrollment-needs-license": "Once a vendor key is pinned, a sensor is enrolled only under a license whose grace period has not ended.";
    ENROLLMENT_WITHIN_NODE_LIMIT = "enrollment-within-node-limit": "A sensor is enrolled only while fewer are enrolled than the license allows.";
    ROLE_IS_LICENSED = "role-is-licensed": "Only viewer and the roles that the license allows are granted.";
}

//! The names and texts of the rules about CAs, enrollment tokens and sensors.

rules! {
    CA_ACTIVATED_ONCE = "ca-activated-once": "The CA that is active is not activated again.";
    CA_NOT_RETIRED = "ca-not-retired": "A retired CA is not activated or retired again, and no certificate of its is activated.";
    ACTIVE_CA_STAYS = "active-ca-stays": "The CA that is active is not retired.";
    TOKEN_WITHIN_LIMITS = "token-within-limits": "A token allows at least one use and lives for at most 730 days. One that is bound to a sensor has one use, and no owner or labels.";
    TOKEN_NOT_REVOKED = "token-not-revoked": "A revoked token is not used, or revoked again.";
    TOKEN_NOT_EXPIRED = "token-not-expired": "A token is used before it expires, and not after a clock correction that found it expired or not yet made, nor after lost history.";
    TOKEN_HAS_USES = "token-has-uses": "A token is used no more often than it allows.";
    QUEUE_WITHIN_LIMIT = "queue-within-limit": "No more requests wait than the setting allows, and at most 32 that one sensor's key has vouched for.";
    DECISION_NEEDS_PENDING_REQUEST = "decision-needs-pending-request": "Only a request that is waiting is approved or denied.";
    ENROLLMENT_NEEDS_APPROVAL = "enrollment-needs-approval": "A sensor is enrolled once, after an operator or its token approved it.";
    REENROLLMENT_FITS_REQUEST = "reenrollment-fits-request": "A request takes over exactly the record that its token or its approval names, with its own key and that record's labels.";
    TAKEOVER_VOIDS_REQUESTS = "takeover-voids-requests": "A takeover voids the waiting requests that the earlier key vouched for, and the merges into that record that were approved and not completed.";
    SENSOR_IS_ENROLLED = "sensor-is-enrolled": "Only an enrolled sensor renews, reports, is quarantined or taken over, has its mode changed, or is given a command.";
    SENSOR_NOT_QUARANTINED = "sensor-not-quarantined": "A quarantined sensor does not renew, report or vouch for a request, gets no command or access token, and is not quarantined again.";
    RELEASE_NEEDS_QUARANTINE = "release-needs-quarantine": "Only a quarantined sensor is released.";
    AUTH_CHANGES = "auth-changes": "A change between certificate and tokens is to the way that the sensor does not use.";
    REVOCATION_IS_FINAL = "revocation-is-final": "Nothing more happens to a revoked sensor, or to a request that has been merged.";
    OWNER_MANAGES_OWN_SENSORS = "owner-manages-own-sensors": "A sensor owner renews, quarantines and revokes only the sensors that they own, or that have a label of their groups.";
    LABELS_WITHIN_LIMIT = "labels-within-limit": "A token or a sensor has at most 32 labels.";
    CLAIMS_COUNT_UP = "claims-count-up": "Each claim of a sensor has a higher number than its last.";
    CERTIFICATE_ISSUER = "certificate-issuer": "The active CA issues a sensor's certificate, and a CA issues its own.";
    CERTIFICATE_KEY = "certificate-key": "A certificate is for the key that the sensor's statement names.";
    CERTIFICATE_VALIDITY = "certificate-validity": "A certificate is valid when it is logged or activated, and outlives neither the set life nor its CA.";
    CERTIFICATE_IS_NEW = "certificate-is-new": "Neither a new certificate nor its key is one that a CA or a sensor, even a revoked one, holds already.";
    CERTIFICATE_MATCHES_BLOB = "certificate-matches-blob": "What an entry says of a certificate is what its DER says.";
    RENEWAL_NEEDS_NEW_KEY = "renewal-needs-new-key": "A renewal is for a key that the sensor holds no certificate for.";
    RENEWAL_ANSWERS_REQUEST = "renewal-answers-request": "A renewal names no generation that has not been asked for.";
    RECOVERY_WITHIN_WINDOW = "recovery-within-window": "A renewal is marked as a recovery exactly when the certificate in use has lapsed, and comes within the set time of that certificate's end.";
    ACTIVATION_NEEDS_RENEWAL = "activation-needs-renewal": "Only the certificate of the latest renewal is activated, and only once.";
}

/// The warning that a sensor's claims skip a number.
pub const CLAIM_GAP: &str = "claim-gap";

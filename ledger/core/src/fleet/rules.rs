//! The names and texts of the rules about CAs, enrollment tokens and sensors.

rules! {
    pub(crate) CA_ACTIVATED_ONCE = "ca-activated-once":
        "The active CA cannot be activated again.";
    pub(crate) CA_NOT_RETIRED = "ca-not-retired":
        "A retired CA cannot be activated or retired again, and its certificates cannot be activated.";
    pub(crate) ACTIVE_CA_STAYS = "active-ca-stays":
        "The active CA cannot be retired.";
    pub TOKEN_WITHIN_LIMITS = "token-within-limits":
        "A token must allow at least one use and expire within 730 days. A token that is bound to a sensor must have one use, no owner and no labels.";
    pub TOKEN_NOT_REVOKED = "token-not-revoked":
        "A revoked token cannot be used, or revoked again.";
    pub TOKEN_NOT_EXPIRED = "token-not-expired":
        "A token cannot be used after it expires, or after lost history. A clock correction also ends the tokens that had expired, and those that were created after the corrected time.";
    pub TOKEN_HAS_USES = "token-has-uses":
        "A token cannot be used more often than it allows.";
    pub QUEUE_WITHIN_LIMIT = "queue-within-limit":
        "The number of waiting requests must not exceed the queue_limit setting. At most 32 of them can be vouched for by one sensor's key.";
    pub(crate) DECISION_NEEDS_PENDING_REQUEST = "decision-needs-pending-request":
        "Only a waiting request can be approved or denied.";
    pub ENROLLMENT_NEEDS_APPROVAL = "enrollment-needs-approval":
        "A sensor can be enrolled only once, and only after an operator or its token has approved it.";
    pub(crate) REENROLLMENT_FITS_REQUEST = "reenrollment-fits-request":
        "A request can take over only the record that its token or its approval names. It must use its own key and that record's labels.";
    pub(crate) TAKEOVER_VOIDS_REQUESTS = "takeover-voids-requests":
        "When a new key takes over a sensor's record, the waiting requests that the previous key vouched for become invalid. So do approved merges into that record that were not completed.";
    pub(crate) SENSOR_IS_ENROLLED = "sensor-is-enrolled":
        "Only an enrolled sensor can renew, report, be quarantined, be taken over, have its mode changed, or be given a command.";
    pub SENSOR_NOT_QUARANTINED = "sensor-not-quarantined":
        "A quarantined sensor cannot renew, report, vouch for a request, get a command or an access token, or be quarantined again.";
    pub(crate) RELEASE_NEEDS_QUARANTINE = "release-needs-quarantine":
        "Only a quarantined sensor can be released.";
    pub(crate) AUTH_CHANGES = "auth-changes":
        "A sensor can switch only to the authentication method that it is not already using.";
    pub REVOCATION_IS_FINAL = "revocation-is-final":
        "A revoked sensor, or a request that has been merged, cannot change again.";
    pub OWNER_MANAGES_OWN_SENSORS = "owner-manages-own-sensors":
        "A sensor owner can renew, quarantine and revoke only the sensors that they own, or that have a label of one of their groups.";
    pub(crate) LABELS_WITHIN_LIMIT = "labels-within-limit":
        "A token or a sensor can have at most 32 labels.";
    pub CLAIMS_COUNT_UP = "claims-count-up":
        "Each claim of a sensor must have a higher number than its previous claim.";
    pub CERTIFICATE_ISSUER = "certificate-issuer":
        "A sensor's certificate must be issued by the active CA, and a CA's certificate by that CA itself.";
    pub(crate) CERTIFICATE_KEY = "certificate-key":
        "A certificate must be for the key that the sensor's statement names.";
    pub(crate) CERTIFICATE_VALIDITY = "certificate-validity":
        "A certificate must be valid when it is logged or activated. It must not last longer than the certificate_seconds setting allows, or longer than its CA.";
    pub(crate) CERTIFICATE_IS_NEW = "certificate-is-new":
        "A new certificate and its key must not already belong to a CA or a sensor, even a revoked one.";
    pub CERTIFICATE_MATCHES_BLOB = "certificate-matches-blob":
        "The fields that an entry records about a certificate must match the certificate's DER.";
    pub RENEWAL_NEEDS_NEW_KEY = "renewal-needs-new-key":
        "A renewal must be for a key that the sensor has no certificate for.";
    pub(crate) RENEWAL_ANSWERS_REQUEST = "renewal-answers-request":
        "A renewal cannot answer a renewal request that has not been made.";
    pub RECOVERY_WITHIN_WINDOW = "recovery-within-window":
        "A renewal must be marked as a recovery if, and only if, the certificate in use has lapsed. It must come within recovery_seconds of that certificate's expiry.";
    pub(crate) ACTIVATION_NEEDS_RENEWAL = "activation-needs-renewal":
        "Only the certificate of the latest renewal can be activated, and only once.";
}

/// The warning that a sensor's claims skip a number.
pub const CLAIM_GAP: &str = "claim-gap";

//! One sentence for each type of entry.
//!
//! `{a.b}` is a field of the entry's data or of its last statement's claim, and `{subject}` is the
//! subject's name. `{kind:field}` reads the field as the id of such a subject, `{key:field}` as a
//! public key, and `{name:field}` as a whole subject. A part in `[]` is left out if one of its fields
//! is absent, false or empty. `{if:field}` and `{unless:field}` only make that test.

pub(super) fn of(kind: &str) -> Option<&'static str> {
    Some(match kind {
        "ledger.created" => "Created the ledger {origin}",
        "ledger.key_rotated" => "Replaced the ledger key with {ledger_key}",
        "ledger.recovered" => {
            "Recovered the ledger and its admin {operator:admin} with the recovery key; the new \
             ledger key is {ledger_key}[{if:abandoned}. Later entries were lost]"
        }
        "recovery_key.rotated" => "Replaced the recovery key with {recovery_key}",
        "console.started" => {
            "Started console {subject}, version {version}[{if:after_crash}; its last run ended \
             with no stop]"
        }
        "console.stopped" => "Stopped console {subject}",
        "settings.changed" => "Changed the settings[: {data}]",
        "clock.corrected" => "Set the ledger's clock back",
        "export.created" => {
            "Exported [{unless:extract}[{unless:size}the whole ledger][the first {size} entries]]\
             [the entries about {name:extract.subject}]\
             [the entries from {extract.period.since} until {extract.period.until}]\
             [{if:output}, with the output of commands]"
        }
        "export.commands_counted" => {
            "Counted the entries about the commands of {sensor:sensor} for its extract: {entries}"
        }
        "blob.erased" => "Erased personal data of {name:of}",
        "script.erased" => "Erased the script of {name:of}, and of all others with the same script",

        "operator.created" => "Added the operator {subject} as {role}",
        "operator.role_changed" => "Changed the role of {subject} to {role}",
        "operator.disabled" => "Disabled the operator {subject}",
        "operator.profile_changed" => "Changed the name or e-mail address of {subject}",
        "operator.invited" => "Invited {subject} to choose a password by {expires_at}",
        "operator.sign_in_revoked" => "Ended the invitation of {subject}, and any sign-in from it",
        "operator.password_set" => "Set the password of {subject}",
        "operator.mfa_enrolled" => "Set up an authenticator for {subject}",
        "operator.mfa_reset" => "Removed any authenticator and passkeys of {subject}",
        "operator.mfa_waived" => {
            "[{if:waived}Waived][{unless:waived}Required] an authenticator for {subject}"
        }
        "operator.passkey_added" => "Added the passkey {passkey} for {subject}",
        "operator.passkey_renamed" => "Renamed the passkey {passkey} of {subject}",
        "operator.passkey_removed" => "Removed the passkey {passkey} of {subject}",
        "operator.signed_in" => "Signed in as {subject}, by {method}[ {passkey}]",
        "operator.signed_out" => "Signed out as {subject}",
        "operator.provisioned" => {
            "Admitted {subject} as {granted.role}, on the word of the provider {provider}"
        }
        "operator.groups_changed" => "Changed the groups of {subject}, who is now {granted.role}",
        "operator.deprovisioned" => "Deprovisioned {subject}, and revoked their API keys",
        "provider.configured" => "Configured the {kind} provider {subject} as {name}",
        "provider.removed" => "Removed the provider {subject}, and deprovisioned its accounts",
        "api_key.created" => {
            "Created the API key {name} for {operator:operator} as {role}[, for {reach:source} only]\
             [, until {expires_at}]"
        }
        "api_key.revoked" => "Revoked the API key {subject}",
        "access.compromised" => "Declared {name:of} compromised",
        "access.kept" => "Kept {name:item}, which would have ended with {name:of}",
        "access.withdrawn" => "Began to end {items:ends} that came from {name:of}",
        "access.refused" => "Counted refused requests since {since}: {counts}",
        "alert.acknowledged" => "Acknowledged the alert {code} about {name:about}",

        "ca.created" => "Created the CA {subject}, valid until {certificate.not_after}",
        "ca.activated" => "Made {subject} the CA that issues certificates",
        "ca.retired" => "Retired the CA {subject}",
        "token.created" => {
            "Created the token {subject} for {uses:uses} until {expires_at}\
             [{unless:needs_approval}, with no further approval needed]\
             [, to replace the key of {sensor:sensor}]"
        }
        "token.revoked" => "Revoked the token {subject}",
        "enrollment.requested" => "Asked to enroll as {name}[ {via:with}]",
        "enrollment.approved" => {
            "Approved {subject}[ {via:from}][, to take the place of sensor {merge_into}]"
        }
        "enrollment.denied" => "Denied {subject}[ {via:from}]",
        "sensor.enrolled" => "Enrolled {subject} with {certificate:certificate}",
        "sensor.reenrolled" => {
            "Gave the record of {subject} to the new key {request}, with {certificate:certificate}"
        }
        "sensor.renewal_requested" => "Asked {subject} to renew its certificate",
        "sensor.renewed" => {
            "Renewed {subject}[{if:recovery}, whose certificate had lapsed,] with \
             {certificate:certificate}"
        }
        "sensor.certificate_activated" => {
            "Saw {subject} use its new certificate, which ends the old"
        }
        "sensor.labeled" => {
            "[Labeled {subject} {labels}][{unless:labels}Removed the labels of {subject}]"
        }
        "sensor.auth_changed" => "Switched {subject} to {auth} authentication",
        "sensor.quarantined" => "Quarantined {subject}",
        "sensor.released" => "Released {subject} from quarantine",
        "sensor.revoked" => "Revoked {subject}",

        "policy_key.pinned" => "Pinned the {custody} policy key {subject}",
        "policy_key.unpinned" => {
            "Unpinned the policy key {subject}[{if:compromised} as compromised]"
        }
        "policy.signed" => {
            "Published version {version} of the policy {subject}, signed by {policy_key:signer}"
        }
        "policy.assigned" => "Assigned version {version} of the policy {subject} to {name:target}",
        "policy.applied" => {
            "Reported that {subject} runs [{assignment:assignment}][{unless:assignment}no signed \
             policy] in {mode} mode[{if:unsigned}, with unsigned files]"
        }
        "policy.rejected" => {
            "Reported that {subject} rejected [{assignment:assignment}][{unless:assignment}a policy]"
        }
        "enforcement.changed" => "Set {subject} to {mode} mode",

        "license_key.pinned" => "Pinned the vendor's license key {subject}",
        "license.imported" => {
            "Imported the license {subject}[, plan {bundle.payload.plan}]\
             [, for {nodes:bundle.payload.max_protected_nodes}][, until {bundle.payload.valid_until}]"
        }
        "license.lapsed" => "Noted that the license {subject} has reached its {phase} phase",

        "approver.pinned" => "Pinned the approver {key:key} on {subject}",
        "approver.unpinned" => "Unpinned the approver {key:key} from {subject}",
        "approver.quorum_set" => {
            "Set the quorum of approvers on {subject} to {quorum}\
             [{if:operator_only}, and let an operator's word be enough]"
        }
        "code_key.activated" => "Made {subject} the key that signs commands",
        "template.published" => "Published version {version} of the template {subject}",
        "preapproval.granted" => {
            "Pre-approved {runs:terms.runs} of the template {terms.template.name} on \
             {sensor:terms.sensor} until {terms.expires_at}"
        }
        "preapproval.revoked" => "Revoked the pre-approval {subject} on {sensor:sensor}",
        "command.requested" => {
            "Requested the command {subject} on {sensor:sensor}[ from the template {template.name}]"
        }
        "command.approved" => "Approved the command {subject}[ on {sensor:sensor}]",
        "command.rejected" => "Rejected the command {subject}[ on {sensor:sensor}]",
        "command.dispatched" => "Sent the command {subject} to its sensor, on {basis:approval.by}",
        "command.executed" => {
            "Ran the command {subject} on {sensor:sensor}[, with exit code {exit_code}]\
             [{unless:exit_code}, with the outcome {outcome}][, against its policy ({against_policy})]"
        }
        "command.refused" => "Refused to run the command {subject} on {sensor:sensor}",
        "output.released" => "Released the output of the command {subject}",
        "output.read" => "Read the output of the command {subject}",
        "export.downloaded" => {
            "Downloaded the export in entry {export}[{if:output}, with the output of commands]"
        }
        "output.withheld" => "Withheld the output of the command {subject}",
        "output.delivered" => {
            "Delivered the output of the command {subject}, on {basis:release.by}"
        }

        "event.recorded" => "Recorded the event {name} from {subject}[ about {about}]",
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_type_has_a_sentence() {
        for kind in sigledger_core::Event::names() {
            assert!(super::of(kind).is_some(), "{kind} has no sentence");
        }
    }
}

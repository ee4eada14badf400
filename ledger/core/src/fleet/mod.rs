//! CAs, enrollment tokens, and the life of a sensor from its request to its revocation.

mod admission;
mod auth;
mod ca;
mod certificate;
mod claim;
mod enrollment;
mod label;
mod labeling;
mod loss;
mod records;
mod reenrollment;
mod renewal;
mod rules;
mod sensor;
mod state;
mod token;
mod trust;

pub use admission::Sponsor;
pub use auth::AuthChanged;
pub use ca::{CaActivated, CaCreated, CaRetired};
pub use certificate::{Certificate, Issued, Serial};
pub(crate) use claim::SensorClaim;
pub use enrollment::{
    EnrollmentApproved, EnrollmentDenied, EnrollmentRequested, IdentityClaim, SensorEnrolled,
    TokenClaim,
};
pub use label::Label;
pub use labeling::SensorLabeled;
pub use records::{Auth, Ca, Sensor, Stage, Token, TokenCreated, Via};
pub use reenrollment::SensorReenrolled;
pub use renewal::{CertificateActivated, RenewalClaim, RenewalRequested, SensorRenewed};
pub use rules::*;
pub use sensor::SensorRevoked;
pub(crate) use sensor::open_claim;
pub use state::Fleet;
pub use token::TokenRevoked;
pub use trust::{SensorQuarantined, SensorReleased, Trust};

event_types! {
    CaCreated = "ca.created" about "ca";
    CaActivated = "ca.activated" about "ca";
    CaRetired = "ca.retired" about "ca";
    TokenCreated = "token.created" about "token";
    TokenRevoked = "token.revoked" about "token";
    EnrollmentRequested = "enrollment.requested" about "sensor";
    EnrollmentApproved = "enrollment.approved" about "sensor";
    EnrollmentDenied = "enrollment.denied" about "sensor";
    SensorEnrolled = "sensor.enrolled" about "sensor";
    SensorReenrolled = "sensor.reenrolled" about "sensor";
    RenewalRequested = "sensor.renewal_requested" about "sensor";
    SensorRenewed = "sensor.renewed" about "sensor";
    CertificateActivated = "sensor.certificate_activated" about "sensor";
    SensorLabeled = "sensor.labeled" about "sensor";
    AuthChanged = "sensor.auth_changed" about "sensor";
    SensorQuarantined = "sensor.quarantined" about "sensor";
    SensorReleased = "sensor.released" about "sensor";
    SensorRevoked = "sensor.revoked" about "sensor";
}

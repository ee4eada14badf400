//! Who may write each type of event.

use super::Role;
use crate::Actor;

/// The kind of actor that an event type requires.
pub(crate) enum Authority {
    /// Only `system:console` may write the event.
    Console,
    /// An operator or API key needs this role or a higher one.
    Role(Role),
    /// An operator or API key needs this role or a higher one. `system:console` may also write the
    /// event, if an `access.withdrawn` has listed its subject.
    Withdrawal(Role),
    /// The actor needs the operator role. If it is an API key for one source, that source must be
    /// the subject.
    Source,
    /// The actor must be the operator who is the subject, and not one of their API keys.
    Operator,
    /// The actor must be the operator who is the subject, as confirmed by their identity provider.
    /// The type's own rules check that the account may act.
    Vouched,
    /// The actor must be the operator who is the subject, as for [`Self::Vouched`], or
    /// `system:console`.
    VouchedOrConsole,
    /// The actor must be the sensor that is the subject. The type's own rules check its statement,
    /// and that it may act.
    Sensor,
    /// The actor must be this sensor or approver. The type's own rules check its statement.
    Only(Actor),
}

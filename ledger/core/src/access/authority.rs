//! Who may write each type of event.

use super::Role;
use crate::Actor;

/// Who may write an event type.
pub(crate) enum Authority {
    /// `system:console` alone.
    Console,
    /// An operator or API key with this role or a higher one.
    Role(Role),
    /// The same, or `system:console` if an `access.withdrawn` has listed the subject.
    Withdrawal(Role),
    /// An operator, or an API key for the source that is the subject.
    Source,
    /// The operator who is the subject, in person and not by an API key.
    Operator,
    /// The operator who is the subject, on a provider's word. The type's own rules check their standing.
    Vouched,
    /// The same, or `system:console`.
    VouchedOrConsole,
    /// The sensor that is the subject. The type's own rules check its statement and its standing.
    Sensor,
    /// The sensor or approver whose statement the entry holds, which the type's own rules check.
    Only(Actor),
}

//! The parts of the console that signing in and managing accounts need.

use std::net::IpAddr;
use std::sync::Arc;

use sigledger_runtime::http::Answer;
use sigledger_runtime::rate_limit::{Limit, network};
use sigledger_runtime::{Runtime, deref_to_runtime};

use super::passkeys::party::Party;
use super::throttle::Throttle;

/// All that this domain's services, routes and pages are given.
pub(crate) struct AccessContext {
    pub(crate) runtime: Arc<Runtime>,
    /// Where passkeys work, if anywhere.
    pub(crate) party: Option<Party>,
    /// Slows down guesses at one account.
    pub(crate) throttle: Throttle,
    /// Limits the sign-ins from one address.
    pub(crate) sign_ins: Limit<Option<IpAddr>>,
}

deref_to_runtime!(AccessContext);

/// The argument by which a handler gets the context.
pub(crate) type Shared = axum::extract::State<Arc<AccessContext>>;

const SIGN_INS_PER_ADDRESS: u64 = 30;

impl AccessContext {
    /// Counts a try at a password or an invitation, and refuses one too many.
    pub(crate) fn count_sign_in(&self, address: Option<IpAddr>) -> Answer<()> {
        self.sign_ins.count(address.map(network), SIGN_INS_PER_ADDRESS, "address")
    }
}

//! The ledger's settings, and correcting its time.

pub(crate) mod clock;
pub(crate) mod lifetimes;
pub mod options;
pub(crate) mod pages;

use sigledger_runtime::Runtime;
use sigledger_runtime::http::Routes;

pub(crate) fn routes() -> Routes<Runtime> {
    clock::routes().merge(lifetimes::routes())
}

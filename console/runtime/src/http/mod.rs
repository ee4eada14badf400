//! What all routes have in common: reading a request, answering it, and refusing it.

mod address;
mod answer;
mod extract;
pub mod large;
mod listener;
mod paging;
mod reading;
mod refusal;

pub use self::address::Address;
pub use self::answer::{Created, Routes, blocking, entry_at, entry_of};
pub use self::extract::{Body, Params, Segment, bearer, read_body};
pub use self::listener::{add_default_headers, finish, run_to_completion, with_fallbacks};
pub use self::paging::{page_by_id, page_size};
pub use self::reading::reading;
pub use self::refusal::{Answer, Code, GUARD_FAILING, Refusal, SCRUB_FAILED};

//! Who is calling: API keys, sign-in sessions, and the role that a route requires.

mod bulk;
mod caller;
mod credentials;
pub mod directory;
mod session;

pub use self::bulk::{MAX_BULK, all_or_none, check_subjects_or_labels, resolve_each};
pub use self::caller::{
    Admin, Analyst, AnyKey, Caller, Operator, SensorOwner, Viewer, check_recent,
};
pub use self::credentials::{ApiKeySecret, Credentials};
pub use self::session::{
    BACKGROUND_HEADER, CSRF_HEADER, Seed, Session, SetCookie, Stage, check_same_origin,
    named_cookie,
};

//! Who is calling: API keys, sign-in sessions, and the role that a route requires.

mod caller;
mod credentials;
pub mod directory;
mod session;

pub use self::caller::{
    Admin, Analyst, AnyKey, Caller, MAX_BULK, Operator, SensorOwner, Viewer, check_recent,
};
pub use self::credentials::{ApiKeySecret, Credentials};
pub use self::session::{
    CSRF_HEADER, Seed, Session, SetCookie, Stage, check_same_origin, named_cookie,
};

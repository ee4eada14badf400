//! The state folder, and everything that the sensor saves in it.

mod folder;
mod format;
mod health;
mod migration;
mod model;
pub(crate) mod route;

pub(crate) use self::folder::{Folder, LockedFolder};
pub(crate) use self::format::SetAside;
pub(crate) use self::health::{Alarm, Health};
pub(crate) use self::model::State;
pub(crate) use self::route::Route;

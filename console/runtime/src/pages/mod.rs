//! What all pages have in common: the kit of blocks, the signed-in visitor, and the assets.

pub mod assets;
pub mod entries;
pub mod forms;
pub mod frame;
pub mod held;
pub mod kit;
pub mod once;
pub mod prefix;
pub mod private_key;
mod recent;
pub mod settings;
pub mod site;
pub mod unsent;
pub mod visitor;
pub mod way_back;

//! Reading a stored history back, and the data that is derived from it.

pub(crate) mod index;
pub(crate) mod keys;
pub(crate) mod load;
pub(crate) mod signers;
pub(crate) mod snapshot;

//! OpenID Connect providers.

pub(super) mod flow;
mod issuer;
mod token;

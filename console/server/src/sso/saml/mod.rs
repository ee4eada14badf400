//! SAML 2.0 providers.

mod assertion;
pub(super) mod flow;
mod metadata;
mod xml;

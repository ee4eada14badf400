//! Single sign-on: the identity providers that admins configure, and the accounts that come from them.

pub(crate) mod active;
pub(crate) mod admit;
mod attempt;
pub(crate) mod identity;
pub(crate) mod ldap;
mod oidc;
pub(crate) mod pages;
mod protocols;
mod providers;
mod refusals;
mod routes;
mod saml;
mod sign_in;
mod web;

pub(crate) use self::routes::routes;
pub(crate) use self::sign_in::SingleSignOn;

//! What an identity provider tells the console about a person.

/// A person as a provider describes them, after its protocol's checks have passed.
pub(crate) struct ExternalIdentity {
    /// The provider's own id for the person. Their account is found by this alone.
    pub(crate) subject: String,
    pub(crate) name: Option<String>,
    pub(crate) email: Option<String>,
    pub(crate) groups: Vec<String>,
}

//! Exercises a directory and its accounts.

use serde_json::json;

use super::world::World;
use crate::sso::active::load_provider;
use crate::sso::admit::admit;
use crate::sso::identity::ExternalIdentity;

/// Takes a directory and one of its people through every kind of change. No directory is contacted:
/// its answers are passed straight to the code that admits people.
pub(crate) fn live_through(world: &World) {
    let as_admin = |path: &str, body| {
        world.operator_posts(&world.people.api_keys[0], &format!("/api/v1/{path}"), body).unwrap()
    };
    let settings = json!({
        "kind": "ldap", "url": "ldaps://directory.invalid", "bind_dn": "cn=b", "user_base": "o=p",
    });
    let grants = ["viewer", "analyst"].map(|role| json!({ "group": role, "role": role }));
    as_admin(
        "providers",
        json!({ "id": "corp", "name": "Corp", "settings": settings, "secret": "s", "grants": grants }),
    );
    for (group, admitted) in
        [("viewer", true), ("analyst", true), ("none", false), ("viewer", true)]
    {
        let (name, groups) = (Some(format!("member of {group}")), vec![group.to_owned()]);
        let vouched = ExternalIdentity { subject: "01".into(), name, email: None, groups };
        let outcome = world.within(async |console| {
            admit(
                &console.access,
                &load_provider(&console.access, &"corp".parse().unwrap())?,
                vouched,
            )
            .await
        });
        assert_eq!(outcome.is_ok(), admitted, "{group}");
    }
    as_admin("providers/corp/remove", json!({}));
}

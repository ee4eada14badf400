//! Group grants as lines of text. The group comes last, since its name may hold spaces and commas.

use sigledger_core::access::GroupGrant;

pub(crate) const HINT: &str = "One a line: a role, a space, and the group as the provider names it, such as \
    “admin Security Team”. A sensor owner's labels follow the role: “sensor_owner:rack-7,web Web Team”.";

pub(crate) fn write(grants: &[GroupGrant]) -> String {
    let line = |GroupGrant { group, role, labels }: &GroupGrant| {
        let labels: Vec<_> = labels.iter().map(ToString::to_string).collect();
        format!("{role}{}{} {group}", if labels.is_empty() { "" } else { ":" }, labels.join(","))
    };
    grants.iter().map(line).collect::<Vec<_>>().join("\n")
}

pub(crate) fn read(text: &str) -> Result<Vec<GroupGrant>, String> {
    let lines = (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty());
    lines.map(|(number, line)| grant(line).map_err(|why| format!("line {number}: {why}"))).collect()
}

fn grant(line: &str) -> anyhow::Result<GroupGrant> {
    let Some((right, group)) = line.split_once(char::is_whitespace) else {
        anyhow::bail!("expected a role, a space and a group");
    };
    anyhow::ensure!(!right.ends_with([',', ':']), "leave no space before a label");
    let (role, labels) = right.split_once(':').unwrap_or((right, ""));
    let labels = labels.split(',').filter(|label| !label.is_empty()).map(str::parse);
    Ok(GroupGrant {
        role: role.parse()?,
        labels: labels.collect::<Result<_, _>>()?,
        group: group.trim().parse()?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn grants_read_back_as_they_are_written() {
        let text = "admin cn=Security Team,dc=example\nsensor_owner:rack-7,web Web: Team";
        let grants = read(&format!("\r\n {} \r\n", text.replace('\n', "\r\n"))).unwrap();
        assert_eq!(grants[0].group.as_str(), "cn=Security Team,dc=example");
        assert_eq!(write(&grants), text);
    }

    #[test]
    fn a_label_is_never_taken_for_part_of_a_group() {
        let refused = read("viewer all\nsensor_owner:rack-7, web Team").unwrap_err();
        assert_eq!(refused, "line 2: leave no space before a label");
    }
}

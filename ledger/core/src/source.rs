//! Trust events that other systems record.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::access::Authority;
use crate::json::Json;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::Violation;
use crate::text::clause;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Name, State};

event_types! {
    EventRecorded = "event.recorded" about "source";
}

/// Another system reported that something happened. The ledger proves who reported it and when, and
/// does not interpret it.
///
/// This entry requires the `operator` role. Its source needs no entry to create it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EventRecorded {
    /// What happened, in the source's terms.
    pub name: Name,
    /// What the event happened to. A search for this text finds the entry.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub about: Option<Name>,
    /// Any further JSON that the source wants to record.
    pub data: Json,
}

impl Meaning for EventRecorded {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Other;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let about = clause(" about ", self.about.as_ref());
        format!("Recorded the event {} from {}{about}", self.name, names.subject())
    }
}

impl Transition for EventRecorded {
    fn authority(&self, _: &State) -> Authority {
        Authority::Source
    }

    fn apply(&self, _: &Step<'_>, _: &mut State) -> Result<(), Violation> {
        Ok(())
    }

    fn has_no_extra_fields(&self, data: &Value) -> bool {
        data.as_object().is_some_and(|fields| fields.len() == 2 + usize::from(self.about.is_some()))
    }

    fn mentions(&self) -> Vec<String> {
        self.about.iter().map(Name::to_string).collect()
    }
}

#[cfg(test)]
mod tests {
    use crate::{Event, json};

    #[test]
    fn an_event_has_one_spelling() {
        let holds = |fields: &str| {
            let data = json::parse(format!(r#"{{"name":"n"{fields}}}"#).as_bytes()).unwrap();
            Event::decode("event.recorded", &data).is_ok()
        };
        assert!(holds(r#","data":null"#) && holds(r#","about":"a","data":{"a":[1.5]}"#));
        for fields in [
            "",
            r#","about":"a""#,
            r#","about":null"#,
            r#","about":null,"data":1"#,
            r#","more":1"#,
            r#","more":1,"data":1"#,
            r#","about":"a","more":1"#,
        ] {
            assert!(!holds(fields), "{fields}");
        }
    }
}

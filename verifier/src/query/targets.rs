//! Which sensor a command is for, so that a sensor's history can have its commands.

use std::collections::HashMap;

use sigledger_core::Subject;

use crate::Seen;

/// Watches a replay. An extract has no state, so what its entries say of each command is kept here.
#[derive(Default)]
pub(crate) struct Targets(HashMap<Subject, Subject>);

impl Targets {
    /// The sensor, if the entry is about a command and the evidence so far shows whose that is.
    pub(crate) fn sensor_of(&mut self, Seen { entry, state, .. }: Seen<'_>) -> Option<Subject> {
        let (body, sensor) = (entry.body(), |id: &str| format!("sensor:{id}").parse().ok());
        if body.subject.kind() != "command" {
            return None;
        }
        if let Some(state) = state {
            return sensor(state.approvals().command(&body.subject.id())?.manifest.sensor.as_str());
        }
        // A command's manifest names its sensor, and so does every later statement about it.
        let named = body.data.0["statements"][0]["claim"]["sensor"].as_str().and_then(sensor);
        self.0.extend(named.map(|sensor| (body.subject.clone(), sensor)));
        self.0.get(&body.subject).cloned()
    }
}

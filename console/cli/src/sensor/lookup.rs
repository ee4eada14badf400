//! Fetches sensors and their names, for every command that lists or refers to them.

use std::collections::BTreeMap;

use anyhow::Result;
use sigledger_api::fleet::{SensorQuery, SensorView};
use sigledger_core::{Id, Name};

use crate::output;
use crate::session::{PAGE, Session};

pub(crate) const SENSORS: &str = "/api/v1/sensors";

/// Fetches every sensor that matches the filters.
pub(crate) fn matching(session: &Session, filters: &SensorQuery) -> Result<Vec<SensorView>> {
    session.pages(SENSORS, |cursor| SensorQuery { cursor, limit: Some(PAGE), ..filters.clone() })
}

/// The sensors' names, for tables whose items have only ids.
#[derive(Default)]
pub(crate) struct Names(BTreeMap<Id, Name>);

impl Names {
    /// Fetches the sensors' names, unless the output is JSON or `ids` is empty.
    pub(crate) fn fetch<'a>(
        session: &Session,
        mut ids: impl Iterator<Item = &'a Id>,
    ) -> Result<Self> {
        if session.json || ids.next().is_none() {
            return Ok(Self::default());
        }
        let sensors = matching(session, &SensorQuery::default())?;
        Ok(Self(sensors.into_iter().map(|sensor| (sensor.id, sensor.name)).collect()))
    }

    /// Formats a sensor's name and id for a table.
    pub(crate) fn cell(&self, id: Option<&Id>) -> String {
        output::cell(id.map(|id| output::named(self.0.get(id), id)))
    }
}

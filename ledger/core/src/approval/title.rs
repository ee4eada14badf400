//! What sentences and refusals call commands and pre-approvals, which have no names of their own.

use super::Command;
use crate::text::{clause, visible};
use crate::transition::Names;
use crate::{BlobRef, Id, Name, State, Subject};

/// The most characters of a script or a reason that a title shows.
const MAX_CHARS: usize = 60;

impl State {
    /// Says what a command or a pre-approval is. Unlike a name, a title never selects anything.
    ///
    /// A command is known by its template, or else by a script of one short line, or else by the
    /// reason for its request. `script` reads the blob with [`Name::in_script`].
    pub fn title_of(
        &self,
        subject: &Subject,
        script: impl FnOnce(BlobRef) -> Option<Name>,
    ) -> Option<Name> {
        match subject.kind() {
            "command" => {
                let command = self.approvals.command(&subject.id())?;
                match &command.manifest.template {
                    Some(template) => template.name.as_str().parse().ok(),
                    None => script(command.script).or_else(|| quoted_reason(command)),
                }
            }
            "preapproval" => {
                let terms = &self.approvals.preapproval(&subject.id())?.terms;
                format!("for {}", terms.template.name).parse().ok()
            }
            _ => None,
        }
    }

    /// The id of the sensor that a command or a pre-approval is for.
    pub(crate) fn sensor_for(&self, subject: &Subject) -> Option<&Id> {
        match subject.kind() {
            "command" => Some(&self.approvals.command(&subject.id())?.manifest.sensor),
            "preapproval" => Some(&self.approvals.preapproval(&subject.id())?.terms.sensor),
            _ => None,
        }
    }
}

impl Name {
    /// Quotes a script, if `bytes` are the blob at `address` and can be shown whole on a short line.
    /// A part is never shown, since it could hide what the rest does.
    pub fn in_script(address: BlobRef, bytes: &[u8]) -> Option<Self> {
        let line = std::str::from_utf8(bytes).ok()?.trim_matches([' ', '\n']);
        let is_short = (1..=MAX_CHARS).contains(&line.len());
        let is_plain = is_short && line.is_ascii() && !line.contains('`');
        (is_plain && BlobRef::of(bytes) == address).then(|| format!("`{line}`").parse().ok())?
    }
}

impl Names<'_> {
    /// The entry's command and its sensor, such as ``the command `uptime` on web-1``.
    pub(super) fn command(&self) -> String {
        self.command_on(self.state.and_then(|state| state.sensor_for(self.subject)))
    }

    /// Like [`Self::command`], for an entry that names the sensor itself and so needs no state.
    pub(super) fn command_on(&self, sensor: Option<&Id>) -> String {
        let sensor = sensor.map(|sensor| self.of("sensor", sensor));
        format!("the command {}{}", self.subject(), clause(" on ", sensor))
    }
}

fn quoted_reason(command: &Command) -> Option<Name> {
    let words = Vec::from_iter(command.manifest.reason.as_str().split_whitespace()).join(" ");
    let words = visible(&words);
    let start: String = words.chars().take(MAX_CHARS).collect();
    let cut = if start.len() < words.len() { "..." } else { "" };
    format!("\"{start}{cut}\"").parse().ok()
}

//! What can be done to a sensor: the words for each action, who is offered it, and its dialog.

use std::collections::BTreeSet;

use sigledger_api::bulk::LabelChanges;
use sigledger_api::fleet::SensorView;
use sigledger_core::access::Role;
use sigledger_core::fleet::{Sensor, Stage};
use sigledger_core::policy::Mode;
use sigledger_runtime::http::{Answer, Segment};
use sigledger_runtime::pages::kit::{self, Block, Button, Dialog, Field, Form, Icon, Input, url};
use sigledger_runtime::pages::visitor::{Done, Visitor};

use super::shared::path_of;
use super::wizard;
use crate::fleet::labels;
use crate::fleet::sensors::{self, Action};

/// The hidden field with the labels that the form was shown with. Only the difference is submitted,
/// so that an old form does not undo what someone else has changed since.
const SHOWN: &str = "shown";
/// The names by which links open two of the dialogs on a sensor's page.
const REENROLL: &str = "re-enroll";
const RELABEL: &str = "labels";

/// An action on a sensor's trust, as the pages offer it.
pub(super) struct Offer {
    pub(super) action: Action,
    /// The value of a form's `action` field, and the name of the dialog.
    pub(super) name: &'static str,
    pub(super) label: &'static str,
    pub(super) effect: &'static str,
    pub(super) role: Role,
    icon: Icon,
}

pub(super) const RENEW: Offer = Offer {
    action: Action::Renew,
    name: "renew",
    label: "Renew",
    effect: "The sensor gets a new key and certificate when it next connects.",
    role: Role::SensorOwner,
    icon: Icon::Renew,
};
pub(super) const QUARANTINE: Offer = Offer {
    action: Action::Quarantine,
    name: "quarantine",
    label: "Quarantine",
    effect: "A quarantined sensor gets no policy, command or certificate until an operator releases it.",
    role: Role::SensorOwner,
    icon: Icon::Pause,
};
pub(super) const RELEASE: Offer = Offer {
    action: Action::Release,
    name: "release",
    label: "Release",
    effect: "A released sensor can get policy, commands and certificates again.",
    role: Role::Operator,
    icon: Icon::Check,
};
pub(super) const REVOKE: Offer = Offer {
    action: Action::Revoke,
    name: "revoke",
    label: "Revoke",
    effect: "A revoked sensor is disconnected at once, and is never trusted again. This cannot be undone.",
    role: Role::SensorOwner,
    icon: Icon::Block,
};
pub(super) const OFFERS: [&Offer; 4] = [&RENEW, &QUARANTINE, &RELEASE, &REVOKE];

impl Offer {
    /// Returns the action that a form names.
    pub(super) fn chosen(input: &Input) -> Answer<&'static Self> {
        let found = OFFERS.into_iter().find(|offer| offer.name == input.text("action"));
        found.ok_or_else(|| Input::refuse("action", "choose an action"))
    }

    /// Says why the visitor cannot take this action on the sensor, if they cannot.
    pub(super) fn obstacle(&self, visitor: &Visitor, sensor: &Sensor) -> Option<&'static str> {
        Some(match (self.action, sensor.stage, sensor.quarantine) {
            _ if !visitor.has(self.role) || !visitor.manages(sensor) => "not yours to change",
            (_, Stage::Revoked, _) => "already revoked",
            (Action::Revoke, Stage::Enrolled | Stage::Approved, _)
            | (Action::Release, Stage::Enrolled, Some(_))
            | (Action::Renew | Action::Quarantine, Stage::Enrolled, None) => return None,
            (_, Stage::Enrolled, Some(_)) => "in quarantine",
            (_, Stage::Enrolled, None) => "not in quarantine",
            _ => "not enrolled",
        })
    }

    pub(super) fn is_final(&self) -> bool {
        self.action == Action::Revoke
    }

    /// Returns the dialog for this action, if the visitor can take it on the sensor.
    pub(super) fn dialog(&self, visitor: &Visitor, sensor: &SensorView) -> Option<Dialog> {
        let record = visitor.view.state().fleet().sensor(&sensor.id)?;
        self.obstacle(visitor, record).is_none().then(|| {
            let title = format!("{} {}", self.label, sensor.name);
            let fields = [Field::hidden("action", self.name), Field::reason()];
            let form = Form::post(path_of(&sensor.id) + "/act", fields, &title);
            let form = if self.is_final() { form.danger() } else { form };
            let dialog = Dialog::new(self.label, [Block::text(self.effect), form.into()]);
            let dialog = dialog.title(title).icon(self.icon).named(self.name);
            if self.is_final() { dialog.danger() } else { dialog }
        })
    }
}

/// Returns the menu for a sensor's row. Its items open the dialogs on the sensor's own page, so that
/// a list which refreshes itself does not carry hundreds of forms.
pub(super) fn menu(visitor: &Visitor, shown: &SensorView, sensor: &Sensor) -> Vec<kit::Action> {
    let path = path_of(&shown.id);
    let opens =
        |name, label, icon| Button::new(url(&path, &[(Dialog::OPEN, name)]), label).icon(icon);
    let offered = |offer: &Offer| {
        let button = opens(offer.name, offer.label, offer.icon);
        let button = if offer.is_final() { button.danger() } else { button };
        offer.obstacle(visitor, sensor).is_none().then_some(button)
    };
    let operates = operates(visitor, shown);
    let items = [
        Some(Button::new(format!("{path}/history"), "History").icon(Icon::History)),
        operates.then(|| opens(RELABEL, "Edit labels", Icon::Label)),
        offered(&RENEW),
        offered(&QUARANTINE),
        offered(&RELEASE),
        operates.then(|| opens(REENROLL, "Re-enroll", Icon::Key)),
        offered(&REVOKE),
    ];
    items.into_iter().flatten().map(Into::into).collect()
}

/// Returns the dialog that makes a token with which a machine takes over this sensor's record.
pub(super) fn reenroll(visitor: &Visitor, sensor: &SensorView) -> Option<Dialog> {
    operates(visitor, sensor).then(|| {
        let effect = "Use this after a reinstall, or if the sensor's keys may have been copied. You get \
            a command to run on the machine. The sensor keeps its name, labels, history and any \
            quarantine. Its old keys stop working, and its approvers must be pinned again.";
        let fields = [
            Field::hidden("sensor", sensor.id.as_str()),
            Field::hidden("uses", "1"),
            wizard::life_field(),
            Field::reason().optional(),
        ];
        let form = Form::post("/fleet/add", fields, "Create token");
        let dialog = Dialog::new("Re-enroll", [Block::text(effect), form.into()]);
        dialog.title(format_args!("Re-enroll {}", sensor.name)).icon(Icon::Key).named(REENROLL)
    })
}

pub(super) fn relabel(visitor: &Visitor, sensor: &SensorView) -> Option<Dialog> {
    operates(visitor, sensor).then(|| {
        let now: Vec<_> = sensor.labels.iter().map(ToString::to_string).collect();
        let field = Field::line("labels", "Labels").optional().value(now.join(", ")).hint(
            "Separate them with commas. Labels can change the sensor's policy, but not its enforcement mode.",
        );
        let fields = [field, Field::hidden(SHOWN, now.join(",")), Field::reason().optional()];
        let form = Form::post(path_of(&sensor.id) + "/labels", fields, "Save labels");
        Dialog::new("Edit labels", [form.into()]).icon(Icon::Label).named(RELABEL)
    })
}

/// Returns the dialog that changes a sensor's enforcement mode, whether or not it has a policy.
pub(super) fn enforcement(visitor: &Visitor, sensor: &SensorView) -> Option<Dialog> {
    let (state, now) = (visitor.view.state(), visitor.now());
    let is_open = |mode: &&Mode| {
        **mode != sensor.policy.mode
            && (**mode == Mode::Observe || sensor.halted.is_none())
            && mode.check_change(state, &sensor.id, now).is_ok()
    };
    let options: Vec<_> = Mode::ALL
        .iter()
        .filter(is_open)
        .map(|mode| {
            let (label, effect) = mode_words(*mode);
            (mode, label, effect)
        })
        .collect();
    (operates(visitor, sensor) && !options.is_empty()).then(|| {
        let mode = Field::radios("mode", "New mode", options).hint(
            "A sensor moves up one step at a time, and only while it runs its assigned policy.",
        );
        let fields = [Field::hidden("sensor", sensor.id.as_str()), mode, Field::reason()];
        let form = Form::post("/policies/-/enforcement", fields, "Change mode");
        let dialog = Dialog::new("Change enforcement", [form.into()]).icon(Icon::Shield);
        dialog.title(format_args!("Change enforcement on {}", sensor.name)).named("enforcement")
    })
}

/// Returns the name of a mode, and what a machine does in it.
pub(super) fn mode_words(mode: Mode) -> (&'static str, &'static str) {
    match mode {
        Mode::Observe => ("Observe", "The machine only reports what its policy would block."),
        Mode::EnforceReady => {
            ("Ready to enforce", "It still only reports, and can be enforced next.")
        }
        _ => ("Enforced", "The machine blocks what its policy forbids."),
    }
}

pub(crate) async fn act(visitor: Visitor, Segment(id): Segment<String>) -> Answer<Done> {
    let (offer, reason) = (Offer::chosen(&visitor.input)?, visitor.input.required("reason")?);
    let caller = visitor.caller()?;
    visitor
        .back_from_many(&sensors::apply_to_all(&caller, &[&id], offer.action, Some(reason)).await?)
}

pub(crate) async fn label(visitor: Visitor, Segment(id): Segment<String>) -> Answer<Done> {
    let input = &visitor.input;
    let (wanted, shown): (BTreeSet<_>, BTreeSet<_>) = (input.list("labels")?, input.list(SHOWN)?);
    if wanted == shown {
        return Err(Input::refuse("labels", "nothing was changed"));
    }
    let (add, remove, reason) = (&wanted - &shown, &shown - &wanted, input.optional("reason")?);
    let changes = LabelChanges { subjects: vec![id], add, remove, reason };
    visitor.back_from_many(&labels::change(&visitor.caller()?, changes).await?)
}

fn operates(visitor: &Visitor, sensor: &SensorView) -> bool {
    visitor.has(Role::Operator) && sensor.status == Stage::Enrolled
}

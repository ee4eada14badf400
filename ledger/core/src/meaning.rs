//! The facts that every event type states about itself: how severe it is, what it is called in
//! OCSF, and whether it withdraws trust.
//!
//! Each type states them beside its rules, together with its sentence. [`crate::Event::types`]
//! lists them for all types.

use serde::Serialize;
use serde_plain::derive_display_from_serialize;

/// How much attention an entry deserves. Each export format maps this to its own scale.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    /// The entry is part of normal operation.
    Routine,
    /// The entry changes who or what is trusted with the whole ledger, or records a refusal.
    Notable,
    /// The entry takes trust away, or touches the record itself.
    Serious,
}
derive_display_from_serialize!(Severity);

/// Whether an event only takes trust away. The console puts such events at the front of its queue,
/// and accepts them even while it refuses other writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum WithdrawsTrust {
    /// The event may grant something, or does not concern trust.
    No,
    /// The event never grants anything.
    Yes,
    /// The event withdraws trust if it lowers an operator's role.
    IfDemotion,
    /// The event withdraws trust if the console writes it on its own account.
    IfByConsole,
}
derive_display_from_serialize!(WithdrawsTrust);

/// An id in the Open Cybersecurity Schema Framework (OCSF), version 1.8.0, and its caption.
pub type OcsfTerm = (u64, &'static str);

/// The OCSF event classes that entries are exported as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OcsfClass {
    /// An event of another system, which could be about anything.
    Base,
    /// A sign-in, a sign-out or a count of refused requests.
    Authentication,
    /// An action on the entry's subject.
    EntityManagement,
    /// The start or stop of a console.
    ApplicationLifecycle,
}

impl OcsfClass {
    /// The id and caption of the class.
    pub fn term(self) -> OcsfTerm {
        match self {
            Self::Base => (0, "Base Event"),
            Self::Authentication => (3002, "Authentication"),
            Self::EntityManagement => (3004, "Entity Management"),
            Self::ApplicationLifecycle => (6002, "Application Lifecycle"),
        }
    }

    /// The id and caption of the category that the class belongs to.
    pub fn category(self) -> OcsfTerm {
        match self {
            Self::Base => (0, "Uncategorized"),
            Self::Authentication | Self::EntityManagement => (3, "Identity & Access Management"),
            Self::ApplicationLifecycle => (6, "Application Activity"),
        }
    }
}

macro_rules! ocsf_activities {
    ($($class:ident { $($activity:ident = $id:literal),+ })+) => {
        /// An OCSF activity. Each belongs to one class, so an event type names both at once.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum OcsfActivity {
            $($(
                #[doc = concat!("Activity ", $id, " of [`OcsfClass::", stringify!($class), "`].")]
                $activity,
            )+)+
        }

        impl OcsfActivity {
            /// The class that the activity belongs to.
            pub fn class(self) -> OcsfClass {
                match self {
                    $($(Self::$activity)|+ => OcsfClass::$class,)+
                }
            }

            /// The id and caption of the activity within its class.
            pub fn term(self) -> OcsfTerm {
                match self {
                    $($(Self::$activity => ($id, stringify!($activity)),)+)+
                }
            }
        }
    };
}

ocsf_activities! {
    Base { Other = 99 }
    Authentication { Logon = 1, Logoff = 2 }
    EntityManagement {
        Create = 1, Read = 2, Update = 3, Delete = 4, Enroll = 6, Unenroll = 7, Enable = 8,
        Disable = 9, Activate = 10, Deactivate = 11, Suspend = 12, Resume = 13
    }
    ApplicationLifecycle { Start = 3, Stop = 4 }
}

//! The audit report: what a replay shows about the controls of some well-known frameworks.
//!
//! A control rests on several tests, and a test has one finding for each thing that it looked at.

mod assessment;
mod chart;
mod controls;
mod end_state;
mod findings;
mod fleet;
mod html;
mod losses;
mod observe;
mod signatures;

pub use assessment::{Assessment, assess, assess_without_personal};

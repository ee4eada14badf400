//! The console's exports, and its forwarding to a real rsyslog and to receivers that misbehave.

mod abandoned;
mod downloads;
mod forwarding;
mod periods;
mod personal;
mod rsyslog;

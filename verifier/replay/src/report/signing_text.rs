//! The part of the text report that is about operators' signatures.

use std::fmt::{self, Display, Formatter};

use sigledger_core::text::{counted, visible};

use crate::signing::{FirstKey, RecoveryKey, SigningSummary, Unfinished};
use crate::wording::entries;

impl Display for SigningSummary {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "Operators' signatures")?;
        let mut row = |name: &str, value: &dyn Display| writeln!(f, "  {name:<12} {value}");
        match self.enabled {
            Some(index) => row("signing", &format_args!("on since entry {index}")),
            None => row("signing", &"off, so the console can give trust in any operator's name"),
        }?;
        let (signed, unsigned) = (self.signed_grants, self.unsigned_grants);
        let last = self.last_unsigned_grant.map(|index| format!(", the last in entry {index}"));
        let last = last.unwrap_or_default();
        row("grants", &format_args!("{signed} signed; {unsigned} on the console's word{last}"))?;
        let others = entries(self.unsigned_entries);
        row("unsigned", &format_args!("{others} in operators' names, apart from grants"))?;
        if self.provider_accounts > 0 {
            let accounts = counted(self.provider_accounts, "account");
            row("providers", &format_args!("{accounts} admitted on a provider's word"))?;
        }
        if self.enabled.is_some() {
            row("first keys", &"nothing endorses these, so compare each with its owner:")?;
            self.first_keys.iter().try_for_each(|key| row("", key))?;
        }
        row("recovery key", &self.recovery_key)?;
        if let Some(Unfinished { proposal, steps_left }) = &self.unfinished {
            let steps = counted(*steps_left as u64, "signed step");
            row("unfinished", &format_args!("the evidence lacks {steps} of proposal:{proposal}"))?;
        }
        writeln!(f)
    }
}

impl Display for FirstKey {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { fingerprint, operator, operator_name, ended, .. } = self;
        match operator_name {
            Some(name) => {
                write!(f, "{fingerprint} {} (operator:{operator})", visible(name.as_str()))
            }
            None => write!(f, "{fingerprint} operator:{operator}"),
        }?;
        ended.iter().try_for_each(|index| write!(f, ", ended in entry {index}"))
    }
}

impl Display for RecoveryKey {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { fingerprint, since, .. } = self;
        match self.is_first {
            true => {
                write!(f, "{fingerprint}, still the first, which the console's host may have held")
            }
            false => write!(f, "{fingerprint}, handed over in entry {since}"),
        }
    }
}

//! The demo's step that issues and imports a license.

use anyhow::{Result, ensure};
use sigledger_api::license::LicenseStatus;
use sigledger_core::status;

use super::checks::check_logged;
use super::stage::{Stage, tell};

pub(super) fn import(stage: &mut Stage) -> Result<()> {
    let status = || stage.ask::<LicenseStatus>(&["license", "status"]);
    ensure!(
        status()?.vendor_key.is_none(),
        "this sigledger was built with a vendor key, so it enrolls sensors only under that \
         vendor's license, which the demo cannot issue; run the demo from a build made without \
         SIGLEDGER_VENDOR_KEY"
    );
    stage.run_line("license keygen --out vendor.key")?;
    stage.run_line("license pin vendor.pub")?;
    check_logged(stage, "license_key.pinned")?;
    tell("Until now there was no limit. From here on, enrollment needs a license.")?;
    stage.run_line(
        "license issue --key vendor.key --customer example --workspace demo --plan trial \
         --nodes 100 --valid-days 365 --out license.json --yes",
    )?;
    stage.run_line("license import license.json")?;
    check_logged(stage, "license.imported")?;
    ensure!(status()?.status == status::LicenseStatus::Valid, "the license is not in force");
    stage.run_line("license status")
}

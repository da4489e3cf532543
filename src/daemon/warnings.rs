//! The warnings that are logged at a start and at a reload.

use std::collections::BTreeMap;

use crate::{
    config::Config,
    engine::Engine,
    model::{Id, counted},
};

/// MIB folders as vendors ship them have many mistakes. `check` lists them all.
const LOGGED_MIB_DIAGNOSTICS: usize = 20;

pub(super) fn log(warnings: &[String]) {
    for warning in warnings {
        tracing::warn!("{warning}");
    }
}

pub(super) fn log_of_config(config: &Config) {
    log(&config.warnings());

    let diagnostics = &config.mib_diagnostics;
    for diagnostic in diagnostics.iter().take(LOGGED_MIB_DIAGNOSTICS) {
        tracing::warn!("{diagnostic}");
    }
    if diagnostics.len() > LOGGED_MIB_DIAGNOSTICS {
        let more = diagnostics.len() - LOGGED_MIB_DIAGNOSTICS;
        tracing::warn!("and {more} more problems in the MIBs, which `trapline check` lists");
    }
}

/// Warns of open alerts that `config` keeps from being cleared, or from telling a target so.
///
/// It looks at every open alert, so it is too slow to call often.
pub(super) fn stranded_alerts(engine: &Engine, config: &Config) -> Vec<String> {
    let mut by_target = BTreeMap::new();
    let mut by_alias = BTreeMap::new();
    for alert in engine.alerts().open().before(Id(u64::MAX)) {
        for told in &alert.told {
            if config.target(&told.target).is_none() {
                *by_target.entry(&told.target).or_insert(0) += 1;
            }
        }

        let owner = config
            .knowledge
            .devices
            .resolve(alert.device(), None)
            .address;
        if owner != alert.device() {
            *by_alias.entry((alert.device(), owner)).or_insert(0) += 1;
        }
    }

    let mut warnings = Vec::new();
    for (name, count) in by_target {
        warnings.push(format!(
            "the target {name} is gone, and will not hear of the end of {} that it was told of; \
             if it was renamed, give it its old name until then",
            counted(count, "open alert")
        ));
    }
    for ((alias, owner), count) in by_alias {
        warnings.push(format!(
            "{alias} is now an alias of {owner}, so no trap will clear its {}; \
             use `trapline alerts resolve`",
            counted(count, "open alert")
        ));
    }
    warnings
}

//! Open alerts that a change of the config has cut off from their end.

use std::collections::BTreeMap;

use crate::{
    config::Config,
    engine::Engine,
    model::{Id, counted},
};

/// Looks at every open alert, so it is for a start or a reload.
pub fn warnings(engine: &Engine, config: &Config) -> Vec<String> {
    let (mut of_targets, mut of_aliases) = (BTreeMap::new(), BTreeMap::new());
    for alert in engine.alerts().open().before(Id(u64::MAX)) {
        for told in alert
            .told
            .iter()
            .filter(|told| config.target(&told.target).is_none())
        {
            *of_targets.entry(&told.target).or_insert(0) += 1;
        }
        let owner = config
            .knowledge
            .devices
            .resolve(alert.device(), None)
            .address;
        if owner != alert.device() {
            *of_aliases.entry((alert.device(), owner)).or_insert(0) += 1;
        }
    }
    let targets = of_targets.into_iter().map(|(name, count)| {
        format!(
            "the target {name} is gone, and will not hear of the end of {} that it was told of; \
             if it was renamed, give it its old name until then",
            counted(count, "open alert")
        )
    });
    let aliases = of_aliases.into_iter().map(|((alias, owner), count)| {
        format!(
            "{alias} is now an alias of {owner}, so no trap will clear its {}; \
             use `trapline alerts resolve`",
            counted(count, "open alert")
        )
    });
    targets.chain(aliases).collect()
}

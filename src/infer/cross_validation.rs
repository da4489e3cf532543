//! How well a word model does on vendors that it was not fitted to.

use std::collections::BTreeMap;

use super::word_model::{Example, WordModel};

/// The vendors are dealt into this many hands, and each hand is held out in turn.
const FOLDS: usize = 10;
/// A vendor with fewer examples would add only noise to a mean over vendors.
const FEWEST_EXAMPLES: usize = 20;

/// Shares of notifications, from 0 to 1, on which the model alone agrees with their vendor.
pub struct Agreement {
    pub vendors: usize,
    pub of_all: f64,
    /// The mean over vendors, so that the few largest do not decide it.
    pub by_vendor: f64,
}

#[derive(Default)]
struct Tally {
    right: usize,
    all: usize,
}

pub fn cross_validate(examples: &[&Example]) -> Agreement {
    let mut tallies: BTreeMap<u32, Tally> = examples
        .iter()
        .map(|example| (example.vendor, Tally::default()))
        .collect();
    let folds: BTreeMap<u32, usize> = tallies.keys().copied().zip((0..FOLDS).cycle()).collect();

    for fold in 0..FOLDS {
        let (held_out, fitted): (Vec<&Example>, Vec<&Example>) = examples
            .iter()
            .partition(|example| folds[&example.vendor] == fold);
        let model = WordModel::fit(&fitted);
        for example in held_out {
            let tally = tallies.entry(example.vendor).or_default();
            tally.right += usize::from((model.score(&example.features) > 0.0) == example.is_fault);
            tally.all += 1;
        }
    }

    let right: usize = tallies.values().map(|tally| tally.right).sum();
    let large = tallies
        .values()
        .filter(|tally| tally.all >= FEWEST_EXAMPLES);
    let shares: Vec<f64> = large
        .map(|tally| tally.right as f64 / tally.all as f64)
        .collect();
    Agreement {
        vendors: tallies.len(),
        of_all: right as f64 / examples.len().max(1) as f64,
        by_vendor: shares.iter().sum::<f64>() / shares.len().max(1) as f64,
    }
}

//! A logistic regression on words: how likely a notification is to tell of a fault.
//!
//! It decides only where the lexicon and the MIB's own severity are silent. It is fitted to the
//! `--#SEVERITY` comments that some vendors write.

use std::{collections::BTreeMap, fmt, sync::LazyLock};

use foldhash::{HashMap, HashSet};

use super::{Notification, description::Description, lexicon::Sense, phrase::Phrase};
use crate::model::{Severity, Text};

/// A word that fewer vendors use is one vendor's habit, and would not carry over.
const FEWEST_VENDORS: usize = 4;
const ROUNDS: usize = 300;
const LEARNING_RATE: f32 = 0.3;
/// Pulls each weight towards zero, so that a rare word stays modest.
const SHRINKAGE: f32 = 1.0;
/// Weights nearer to zero are left out.
const SMALLEST_WEIGHT: f32 = 0.1;
/// These would tell of a vendor's way of writing, and of nothing else.
const GRAMMAR: &str = "this that these it its which when if whenever and or in by with at as are were \
    have had will sent send generated indicates indicate indicating signifies every time one";
/// Every notification has this feature, so its weight is the model's bias.
const BIAS: &str = "*";

#[derive(Default)]
pub struct WordModel {
    weights: HashMap<Text, f32>,
}

/// A notification whose vendor has said whether it is a fault.
pub struct Example {
    pub vendor: u32,
    pub features: Vec<Text>,
    pub is_fault: bool,
}

impl Example {
    /// None if its vendor has not given it a severity.
    pub fn of(trap: &Notification, vendor: u32) -> Option<Self> {
        let is_fault = trap.severity? >= Severity::Warning;
        let mut description = Description::of(trap.description);
        // "WARNING: ..." would give the answer away.
        if description.severity.is_some() && !description.opening.is_empty() {
            description.opening.remove(0);
        }
        Some(Self {
            vendor,
            features: features(&Phrase::of(trap.name), &description),
            is_fault,
        })
    }
}

/// The words of the name and of the description, and in capitals the senses among them.
pub(super) fn features(name: &Phrase, description: &Description) -> Vec<Text> {
    let mut features = vec![Text::const_new(BIAS)];
    for word in name.words.iter().chain(&description.opening) {
        let is_grammar = word.sense == Sense::Filler || word.is_in(GRAMMAR);
        if !is_grammar && word.root.starts_with(char::is_lowercase) && word.root.len() > 1 {
            features.push(word.root.clone());
        }
        features.extend(match word.sense {
            Sense::Fault | Sense::Lost => Some(Text::const_new("FAULT")),
            Sense::Alarm => Some(Text::const_new("ALARM")),
            Sense::Recovered | Sense::Working => Some(Text::const_new("GOOD")),
            Sense::High | Sense::Low => Some(Text::const_new("BOUND")),
            _ => None,
        });
    }
    features.sort_unstable();
    features.dedup();
    features
}

impl WordModel {
    pub fn builtin() -> &'static Self {
        static BUILTIN: LazyLock<WordModel> =
            LazyLock::new(|| WordModel::parse(include_str!("weights.tsv")));
        &BUILTIN
    }

    fn parse(table: &str) -> Self {
        let weight = |line: &str| {
            let (feature, weight) = line.split_once('\t')?;
            Some((feature.into(), weight.parse().ok()?))
        };
        Self {
            weights: table.lines().filter_map(weight).collect(),
        }
    }

    /// The log of the odds of a fault.
    pub fn score(&self, features: &[Text]) -> f32 {
        features.iter().map(|feature| self.weight(feature)).sum()
    }

    /// The word that speaks most for a fault.
    pub(super) fn worst_word<'f>(&self, features: &'f [Text]) -> Option<&'f Text> {
        let words = features
            .iter()
            .filter(|feature| feature.starts_with(char::is_lowercase));
        words.max_by(|a, b| self.weight(a).total_cmp(&self.weight(b)))
    }

    fn weight(&self, feature: &str) -> f32 {
        self.weights.get(feature).copied().unwrap_or(0.0)
    }

    /// The same examples in the same order give the same model.
    pub fn fit(examples: &[&Example]) -> Self {
        let vocabulary = vocabulary(examples);
        let rows: Vec<Vec<usize>> = examples
            .iter()
            .map(|example| {
                example
                    .features
                    .iter()
                    .filter_map(|feature| vocabulary.get(feature).copied())
                    .collect()
            })
            .collect();
        let shares = shares(examples);

        // AdaGrad over the whole set, which needs no shuffling and no tuning of the rate by word.
        let mut weights = vec![0.0f32; vocabulary.len()];
        let mut history = vec![f32::EPSILON; vocabulary.len()];
        for _ in 0..ROUNDS {
            let mut slopes: Vec<f32> = weights.iter().map(|weight| weight * SHRINKAGE).collect();
            for ((row, example), share) in rows.iter().zip(examples).zip(&shares) {
                let score: f32 = row.iter().map(|at| weights[*at]).sum();
                let miss = 1.0 / (1.0 + (-score).exp()) - f32::from(example.is_fault);
                for at in row {
                    slopes[*at] += miss * share;
                }
            }
            for (at, slope) in slopes.into_iter().enumerate() {
                history[at] += slope * slope;
                weights[at] -= LEARNING_RATE * slope / history[at].sqrt();
            }
        }

        // Rounded as the table has them, so that a model judges alike before and after it is saved.
        let rounded = |at: usize| (weights[at] * 100.0).round() / 100.0;
        let all = vocabulary
            .into_iter()
            .map(|(feature, at)| (feature.clone(), rounded(at)));
        Self {
            weights: all
                .filter(|(_, weight)| weight.abs() >= SMALLEST_WEIGHT)
                .collect(),
        }
    }
}

/// Numbers the features that enough vendors use.
fn vocabulary<'e>(examples: &[&'e Example]) -> BTreeMap<&'e Text, usize> {
    let mut vendors = BTreeMap::<&Text, HashSet<u32>>::new();
    for example in examples {
        for feature in &example.features {
            vendors.entry(feature).or_default().insert(example.vendor);
        }
    }
    let common = vendors
        .into_iter()
        .filter(|(_, vendors)| vendors.len() >= FEWEST_VENDORS);
    common
        .enumerate()
        .map(|(at, (feature, _))| (feature, at))
        .collect()
}

/// How much each example counts. A few vendors wrote most of the comments, and must not decide all.
fn shares(examples: &[&Example]) -> Vec<f32> {
    let mut counts = HashMap::<u32, f32>::default();
    for example in examples {
        *counts.entry(example.vendor).or_default() += 1.0;
    }
    examples
        .iter()
        .map(|example| (4.0 / counts[&example.vendor].sqrt()).min(1.0))
        .collect()
}

/// The text of `weights.tsv`.
impl fmt::Display for WordModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "# Generated: see docs/inference.md. A positive weight speaks for a fault."
        )?;
        for (feature, weight) in self.weights.iter().collect::<BTreeMap<_, _>>() {
            writeln!(f, "{feature}\t{weight:.2}")?;
        }
        Ok(())
    }
}

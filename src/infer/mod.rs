//! Guesses what a MIB's notifications mean, for the traps that no rule knows.
//!
//! [`module`] runs when MIBs are compiled, and may read their descriptions. Its [`Inference`]s hold
//! none of that text, and go into the catalog. `rules` applies one to each trap as it comes.
//!
//! | Modules | Job |
//! |---|---|
//! | [`facts`] | What a MIB says, as inference is given it. |
//! | [`lexicon`], [`words`], [`phrase`], [`description`] | What names and sentences say of health. |
//! | [`word_model`], [`cross_validation`] | The odds of a fault, where they say nothing. |
//! | [`clues`], [`category`] | One notification's meaning, severity and category. |
//! | [`pairing`] | Which notification ends which. |
//! | [`role`], [`key`], [`shown`] | Which objects name the part, and which a summary shows. |
//! | [`gauges`], [`scale`], [`value`], [`text`] | Which objects give its state and severity, and how to read them. |
//! | [`conclude`], [`inference`], [`decide`] | The result, and what it makes of one trap's values. |
//! | [`title`] | Names in plain words. |
#![deny(clippy::disallowed_methods)]

mod category;
mod clues;
mod conclude;
mod cross_validation;
mod decide;
mod description;
mod facts;
mod gauges;
mod inference;
mod key;
mod lexicon;
mod pairing;
mod phrase;
mod role;
mod scale;
mod shown;
mod text;
mod title;
mod value;
mod word_model;
mod words;

#[cfg(test)]
pub use self::category::named as built_in_category;
pub use self::{
    conclude::module,
    cross_validation::cross_validate,
    decide::{Decision, GaugeValue},
    facts::{MOST_LABELS, MOST_OBJECTS, Notification, Object},
    inference::{Gauge, Ground, Inference, KeyPart, Meaning, PairedBy, Pairing, Shown},
    role::Role,
    text::{
        SENTENCE_DOUBTS, SENTENCE_ENDS, SENTENCE_FAULTS, SENTENCE_HEALTH, SENTENCE_LINKS, gist,
        identifiers,
    },
    title::{caption, plain_label, title},
    value::{Scale, Signal, topic},
    word_model::{Example, WordModel},
};

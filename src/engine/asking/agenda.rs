//! What is to be asked of one device. It gets one question at a time, the most urgent first.

use std::{mem, net::IpAddr, time::Duration};

use super::RENEW_AFTER;
use crate::{
    alerts::{Arrival, Check},
    lookup,
    model::{Id, Oid, Question, Tick},
    snmp::oids,
};

/// A device's traps can cause this many surveys at once, and then one for each [`SURVEY_GAP`].
const SURVEY_BURST: u32 = 3;
const SURVEY_GAP: Duration = Duration::from_secs(60);
/// The least time before a trap that has its names may cause another glance.
const GLANCE_GAP: Duration = Duration::from_secs(5);
/// A device that does not answer is tried again after this, doubling up to [`LONGEST_RETRY`].
const FIRST_RETRY: Duration = Duration::from_secs(15);
const LONGEST_RETRY: Duration = Duration::from_secs(3600);
/// A device that has just restarted has heard from its neighbours by then.
const NEIGHBOURS_SETTLE: Duration = Duration::from_secs(180);
/// CDP speaks once a minute, and LLDP twice.
const NEIGHBOUR_SPEAKS: Duration = Duration::from_secs(75);
/// More than a device may have alerts by default. A check past this waits for its next turn.
const MOST_CHECKS: usize = 20_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Purpose {
    /// The names that waiting traps need.
    Glance,
    /// Whether it is alive, though it sends no traps.
    Silence,
    Checks,
    Survey,
}

/// The question that is under way.
pub(super) struct Asked {
    serial: Id,
    pub(super) purpose: Purpose,
    pub(super) checks: Vec<Check>,
}

#[derive(Default)]
pub(super) struct Agenda {
    asked: Option<Asked>,
    glance: Option<Question>,
    /// The alert to raise if it does not answer.
    pub(super) silence: Option<Arrival>,
    checks: Vec<Check>,
    survey_due: Option<Tick>,
    /// Its survey is due, and waits for room.
    pub(super) is_postponed: bool,
    /// When the surveys so far have been made up for, at one for each gap.
    surveys_paid: Option<Tick>,
    has_just_restarted: bool,
    last_glance: Option<Tick>,
    /// The questions in a row that it has not answered.
    failures: u32,
}

impl Agenda {
    /// When it next has a question.
    pub(super) fn due(&self) -> Option<Tick> {
        if self.asked.is_some() {
            return None;
        }
        if self.glance.is_some() || self.silence.is_some() || !self.checks.is_empty() {
            return Some(Tick(i64::MIN));
        }
        self.next_survey().filter(|_| !self.is_postponed)
    }

    /// Whether it has been surveyed in this run.
    pub(super) fn has_surveyed(&self) -> bool {
        self.surveys_paid.is_some()
    }

    /// Whether names are on their way, or will be at once.
    pub(super) fn is_learning(&self, now: Tick) -> bool {
        let asked = self.asked.as_ref().map(|asked| asked.purpose);
        let is_under_way = matches!(asked, Some(Purpose::Glance | Purpose::Survey));
        let is_due = self.next_survey().is_some_and(|due| due <= now);
        self.failures == 0 && (is_under_way || is_due)
    }

    /// For a new config, under which what failed may work.
    pub(super) fn start_over(&mut self, now: Tick, renewal: Option<Tick>) {
        let renewal = renewal.filter(|_| self.failures == 0);
        self.survey_by(renewal.unwrap_or(now));
    }

    pub(super) fn stop_surveys(&mut self) {
        self.survey_due = None;
        self.failures = 0;
    }

    /// Has it surveyed as soon as it may be, unless it is failing.
    pub(super) fn want_survey(&mut self, now: Tick) {
        if self.failures == 0 {
            self.survey_by(now);
        }
    }

    /// A device that has restarted may well answer again.
    pub(super) fn note_restart(&mut self, now: Tick) {
        self.has_just_restarted = true;
        self.survey_by(now);
    }

    /// Something has been plugged in, and may be a switch.
    pub(super) fn note_new_link(&mut self, now: Tick) {
        self.survey_by(now + NEIGHBOUR_SPEAKS);
    }

    /// Asks for a waiting trap's names ahead of the survey, which a slow device takes long over.
    pub(super) fn want_glance(&mut self, glance: Question) {
        self.is_postponed = false;
        if !self.is_surveying() {
            self.glance = Some(glance);
        }
    }

    /// Whether it would answer a glance at once, and has not had one lately.
    pub(super) fn can_spare_a_glance(&self, now: Tick) -> bool {
        let is_rested = self.last_glance.is_none_or(|last| now - last >= GLANCE_GAP);
        self.failures == 0 && self.asked.is_none() && is_rested
    }

    pub(super) fn is_surveying(&self) -> bool {
        let asked = self.asked.as_ref();
        asked.is_some_and(|asked| asked.purpose == Purpose::Survey)
    }

    pub(super) fn add_check(&mut self, check: Check) {
        if self.checks.len() < MOST_CHECKS {
            self.checks.push(check);
        }
    }

    /// Puts off a survey that is due. False if none is, or it has been put off already.
    pub(super) fn postpone_survey(&mut self, now: Tick) -> bool {
        let is_due = self.next_survey().is_some_and(|due| due <= now);
        is_due && !mem::replace(&mut self.is_postponed, true)
    }

    pub(super) fn next_question(
        &mut self,
        now: Tick,
        device: IpAddr,
        serial: Id,
    ) -> Option<(Purpose, Question)> {
        if self.due()? > now {
            return None;
        }

        let mut checks = Vec::new();
        let (purpose, question) = if let Some(glance) = self.glance.take() {
            self.last_glance = Some(now);
            (Purpose::Glance, glance)
        } else if self.silence.is_some() {
            (Purpose::Silence, any_answer(device))
        } else if let Some(first) = self.checks.first() {
            let context = first.question.context.clone();
            checks.extend(
                self.checks
                    .extract_if(.., |check| check.question.context == context),
            );
            (Purpose::Checks, merged(&checks)?)
        } else {
            self.survey_due = None;
            self.surveys_paid = Some(self.surveys_paid.unwrap_or(now).max(now) + SURVEY_GAP);
            (Purpose::Survey, lookup::survey(device))
        };

        self.asked = Some(Asked {
            serial,
            purpose,
            checks,
        });
        Some((purpose, question))
    }

    /// Ends the question with this serial, and plans the next survey. None if it is not under way.
    pub(super) fn finish(&mut self, now: Tick, serial: Id, outcome: Outcome) -> Option<Asked> {
        let asked = self.asked.take_if(|asked| asked.serial == serial)?;
        let is_survey = asked.purpose == Purpose::Survey;

        match outcome {
            // A context of its own may have other access, so this says nothing of the device.
            _ if asked
                .checks
                .iter()
                .any(|check| check.question.context.is_some()) => {}
            Outcome::Failed => {
                self.failures = self.failures.saturating_add(1);
                let wait = FIRST_RETRY.saturating_mul(1 << (self.failures - 1).min(16));
                let retry = now + wait.min(LONGEST_RETRY);
                if asked.purpose == Purpose::Checks {
                    self.survey_by(retry);
                } else {
                    self.survey_due = Some(retry);
                }
            }
            Outcome::Partial if is_survey => {
                self.failures = 0;
                self.survey_by(now + LONGEST_RETRY);
            }
            _ if is_survey => {
                self.failures = 0;
                let is_settling = mem::take(&mut self.has_just_restarted);
                self.survey_by(
                    now + if is_settling {
                        NEIGHBOURS_SETTLE
                    } else {
                        RENEW_AFTER
                    },
                );
            }
            _ => self.failures = 0,
        }
        Some(asked)
    }

    fn survey_by(&mut self, due: Tick) {
        self.survey_due = Some(self.survey_due.map_or(due, |known| known.min(due)));
    }

    fn next_survey(&self) -> Option<Tick> {
        let credit = (SURVEY_GAP * (SURVEY_BURST - 1)).as_millis() as i64;
        let allowed = self.surveys_paid.map(|paid| Tick(paid.0 - credit));
        Some(self.survey_due?).max(allowed)
    }
}

/// How far a question was answered.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Outcome {
    Whole,
    Partial,
    Failed,
}

fn any_answer(device: IpAddr) -> Question {
    Question {
        device,
        context: None,
        get: vec![Oid::new(oids::SYS_UP_TIME)],
        walk: Vec::new(),
    }
}

/// One question for all of a device's alerts, so that many alerts cost few requests.
fn merged(checks: &[Check]) -> Option<Question> {
    let mut question = checks.first()?.question.clone();
    for check in &checks[1..] {
        question.get.extend_from_slice(&check.question.get);
    }
    question.get.sort_unstable();
    question.get.dedup();
    Some(question)
}

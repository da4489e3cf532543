//! Walks a question's columns, those of one table side by side.

use foldhash::HashSet;

use super::findings::Findings;
use crate::{
    model::Oid,
    snmp::{Binding, Request, Response, Value, request::can_be_asked, response::status},
};

/// The most columns in one request.
const WIDTH: usize = 8;
/// The values asked of one GETBULK. Their answer usually fits one Ethernet frame.
const BULK_VALUES: usize = 40;
/// An endless column must leave room for the others.
const MAX_ROWS: usize = 5_000;

pub struct Walks {
    /// Those that have not ended, in the question's order.
    columns: Vec<Column>,
    width: usize,
    bulks: Bulks,
}

#[derive(Clone, Copy)]
enum Bulks {
    /// Until the agent has answered, silence at a GETBULK could not be told from a dead device.
    NotYet,
    /// Of so many values.
    Of(usize),
    Never,
}

struct Column {
    oid: Oid,
    /// The last row, or at first the column itself.
    cursor: Oid,
    /// Some agents give rows out of order, so only a row that comes twice shows a loop.
    seen: HashSet<Oid>,
    has_ended: bool,
}

/// What a binding is to the column that it answers.
enum Step {
    Row,
    End,
    /// It repeats a row, or lies before the column.
    Loop,
}

impl Column {
    fn step(&self, binding: &Binding) -> Step {
        let Binding { oid, value } = binding;
        let is_absent = matches!(value, Value::NoSuchObject | Value::NoSuchInstance);
        if *value == Value::EndOfMibView || (is_absent && *oid == self.cursor) {
            return Step::End;
        }

        if *oid <= self.oid || self.seen.contains(oid) {
            Step::Loop
        } else if !oid.starts_with(&self.oid) {
            Step::End
        } else if can_be_asked(oid) {
            Step::Row
        } else {
            Step::Loop
        }
    }

    fn add(&mut self, binding: Binding, findings: &mut Findings) {
        if self.seen.len() == MAX_ROWS {
            return self.fail(&format!("it has more than {MAX_ROWS} rows"), findings);
        }

        self.cursor = binding.oid.clone();
        self.seen.insert(binding.oid.clone());
        findings.add(binding);
    }

    fn complete(&mut self, findings: &mut Findings) {
        self.has_ended = true;
        findings.reply.walked.push(self.oid.clone());
    }

    fn fail(&mut self, cause: &str, findings: &mut Findings) {
        self.has_ended = true;
        findings.miss(&self.oid, cause);
    }

    /// The OID of its table's entry.
    fn entry(&self) -> &[u32] {
        self.oid.split_last().map_or(&[], |(_, entry)| entry)
    }
}

impl Walks {
    pub fn new(columns: &[Oid]) -> Self {
        let askable = columns.iter().filter(|oid| can_be_asked(oid));
        let columns = askable.map(|oid| Column {
            oid: oid.clone(),
            cursor: oid.clone(),
            seen: HashSet::default(),
            has_ended: false,
        });
        Self {
            columns: columns.collect(),
            width: WIDTH,
            bulks: Bulks::NotYet,
        }
    }

    /// The next request may be a GETBULK, unless they were given up.
    pub fn begin_bulks(&mut self) {
        if let Bulks::NotYet = self.bulks {
            self.bulks = Bulks::Of(BULK_VALUES);
        }
    }

    pub fn give_up_bulks(&mut self) {
        self.bulks = Bulks::Never;
    }

    pub fn request(&self) -> Option<Request> {
        let asked = &self.columns[..self.asked()];
        let after: Vec<_> = asked.iter().map(|column| column.cursor.clone()).collect();
        if after.is_empty() {
            return None;
        }

        Some(match self.repetitions() {
            Some(repetitions) => Request::GetBulk { after, repetitions },
            None => Request::GetNext(after),
        })
    }

    /// How many columns the request is about.
    fn asked(&self) -> usize {
        let Some(first) = self.columns.first() else {
            return 0;
        };
        let front = self.columns.iter().take(self.width);
        front.take_while(|it| it.entry() == first.entry()).count()
    }

    /// The rows that the request asks for, if it is a GETBULK. One row is a GETNEXT's work.
    fn repetitions(&self) -> Option<u32> {
        let Bulks::Of(values) = self.bulks else {
            return None;
        };
        let rows = values.checked_div(self.asked())?;
        (rows > 1).then_some(rows as u32)
    }

    pub fn take(&mut self, response: Response, findings: &mut Findings) {
        if response.error_status == status::NO_ERROR && !response.bindings.is_empty() {
            self.take_rows(response.bindings, findings);
        } else {
            self.take_failure(&response, findings);
        }
        self.columns.retain(|column| !column.has_ended);
    }

    /// An answer may be cut short anywhere. Each column then goes on from its own last row.
    fn take_rows(&mut self, bindings: Vec<Binding>, findings: &mut Findings) {
        let asked = self.asked();
        let repetitions = self.repetitions();
        let most = asked * repetitions.unwrap_or(1) as usize;

        for (position, binding) in bindings.into_iter().take(most).enumerate() {
            let column = &mut self.columns[position % asked];
            if column.has_ended {
                continue;
            }

            match column.step(&binding) {
                Step::Row => column.add(binding, findings),
                Step::End => column.complete(findings),
                // The fault may be in the agent's GETBULK alone.
                Step::Loop if repetitions.is_some() => return self.give_up_bulks(),
                Step::Loop => column.fail("the device's walk goes round in a loop", findings),
            }
        }
    }

    fn take_failure(&mut self, response: &Response, findings: &mut Findings) {
        if let (Bulks::Of(values), Some(_)) = (self.bulks, self.repetitions()) {
            self.bulks = match response.error_status {
                status::TOO_BIG => Bulks::Of(values / 2),
                _ => Bulks::Never,
            };
            return;
        }

        let asked = self.asked();
        let Some(at) = response.culprit(asked) else {
            self.width = asked / 2;
            return;
        };
        match response.fault() {
            Some(fault) => self.columns[at].fail(&fault, findings),
            // This is how v1 says that nothing follows.
            None => self.columns[at].complete(findings),
        }
    }
}

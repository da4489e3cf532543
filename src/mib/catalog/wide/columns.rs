//! Rearranges a table by column, in which form it deflates to three quarters of the size.
//!
//! Tabs part the columns, and each has one value on a line. The first column gives each line's
//! kind and the keys of its fields. The names and the OIDs follow, each as the length of the start
//! that it shares with the one before, and the rest. Every further column starts with its key.

use std::{collections::BTreeMap, str::Split};

/// A shared length is written as one character, counted from this one.
const ZERO: u8 = b' ';
const LONGEST_SHARED: usize = (b'~' - ZERO) as usize;

/// Rearranges `table`, whose lines must each have a kind, a name and a possibly empty OID.
pub fn from_table(table: &str) -> String {
    let mut shapes = String::new();
    let mut names = PrefixWriter::default();
    let mut oids = PrefixWriter::default();
    let mut values = BTreeMap::<&str, String>::new();
    for line in table.lines() {
        let mut fields = line.split('\t');
        shapes += fields.next().unwrap_or("");
        names.push(fields.next().unwrap_or(""));
        oids.push(fields.next().unwrap_or(""));

        for field in fields {
            // A key includes its `=`. A module's date has none.
            let (key, value) = field.split_at(field.find('=').map_or(0, |at| at + 1));
            shapes.extend([" ", key]);
            values.entry(key).or_default().extend(["\n", value]);
        }
        shapes.push('\n');
    }

    let mut columns = [shapes, names.column, oids.column].join("\t");
    for (key, column) in values {
        columns.extend(["\t", key, &column]);
    }
    columns
}

/// Gives `read` a `size` line, and then each line of the table. Stops at the first failure.
pub fn for_each_line(columns: &str, mut read: impl FnMut(&str) -> Option<()>) -> Option<()> {
    let mut columns = columns.split('\t');
    let shapes = columns.next()?;
    let mut names = PrefixReader::new(columns.next()?);
    let mut oids = PrefixReader::new(columns.next()?);
    let mut values = Vec::new();
    for column in columns {
        let mut lines = column.split('\n');
        values.push((lines.next()?, lines));
    }

    read(&format!("size\t{}", shapes.lines().count()))?;
    let mut line = String::new();
    for shape in shapes.lines() {
        let mut keys = shape.split(' ');
        line.clear();
        line.extend([keys.next()?, "\t", names.advance()?, "\t", oids.advance()?]);

        for key in keys {
            let (_, column) = values.iter_mut().find(|(known, _)| *known == key)?;
            line.extend(["\t", key, column.next()?]);
        }
        read(&line)?;
    }
    Some(())
}

#[derive(Default)]
struct PrefixWriter<'a> {
    column: String,
    last: &'a str,
}

impl<'a> PrefixWriter<'a> {
    fn push(&mut self, value: &'a str) {
        // Only ASCII is shared, so that the rest starts at a whole character.
        let pairs = self.last.bytes().zip(value.bytes()).take(LONGEST_SHARED);
        let shared = pairs.take_while(|(a, b)| a == b && a.is_ascii()).count();

        self.column.push(char::from(ZERO + shared as u8));
        self.column.extend([&value[shared..], "\n"]);
        self.last = value;
    }
}

struct PrefixReader<'a> {
    lines: Split<'a, char>,
    last: String,
}

impl<'a> PrefixReader<'a> {
    fn new(column: &'a str) -> Self {
        Self {
            lines: column.split('\n'),
            last: String::new(),
        }
    }

    fn advance(&mut self) -> Option<&str> {
        let (shared, rest) = self.lines.next()?.split_at_checked(1)?;
        let shared = shared.as_bytes()[0].checked_sub(ZERO)?;
        self.last.truncate(shared.into());
        self.last.push_str(rest);
        Some(&self.last)
    }
}

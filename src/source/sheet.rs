//! Reads CSV as programs and spreadsheets save it: with any usual separator, and with titles and
//! empty rows around the table.

use std::borrow::Cow;

use csv::{Reader, ReaderBuilder, StringRecord};
use regex::Regex;

use super::Problem;

const SEPARATORS: [u8; 4] = *b",;\t|";
/// The headings are looked for in this many rows, not counting empty ones.
const MAX_TITLE_ROWS: usize = 100;

/// The text of a CSV file, and the separator with which it is read.
pub struct Sheet<'t> {
    text: Cow<'t, str>,
    separator: u8,
}

/// A row that is not empty.
pub struct SheetRow {
    /// The line on which it starts.
    pub line: usize,
    cells: StringRecord,
}

/// A quote that takes the rows after it into its cell.
#[derive(Debug)]
pub struct OpenQuote {
    pub line: usize,
}

impl From<OpenQuote> for Problem {
    fn from(_: OpenQuote) -> Self {
        Self::new("a quote in this row is never closed").hint("close it, or remove it")
    }
}

impl<'t> Sheet<'t> {
    /// Finds the separator and the row of headings, as the first row that `score` rates highest.
    ///
    /// `score` gives None for a row that cannot be the headings. `text` has `\n` line ends.
    pub fn find<S: Ord>(
        text: &'t str,
        score: impl Fn(&SheetRow) -> Option<S>,
    ) -> Option<(Self, SheetRow)> {
        let mut best: Option<(S, u8, SheetRow)> = None;
        for separator in declared_separator(text).into_iter().chain(SEPARATORS) {
            let sheet = Self {
                text: text.into(),
                separator,
            };
            for row in sheet.rows().take(MAX_TITLE_ROWS).flatten() {
                if let Some(score) = score(&row)
                    && best.as_ref().is_none_or(|(best, ..)| score > *best)
                {
                    best = Some((score, separator, row));
                }
            }
        }

        let (_, separator, headings) = best?;
        let text = without_spaces_before_quotes(text, separator);
        Some((Self { text, separator }, headings))
    }

    pub fn rows(&self) -> impl Iterator<Item = Result<SheetRow, OpenQuote>> {
        let reader = ReaderBuilder::new()
            .delimiter(self.separator)
            .has_headers(false)
            .flexible(true)
            .from_reader(self.text.as_bytes());
        let rows = SheetRows {
            text: &self.text,
            reader,
            line: 1,
        };
        rows.filter(|row| !row.as_ref().is_ok_and(|row| row.width() == 0))
    }
}

/// Excel's `sep=;` on the first line.
fn declared_separator(text: &str) -> Option<u8> {
    match text.trim_start_matches('"').as_bytes() {
        [b's', b'e', b'p', b'=', separator, ..] if separator.is_ascii() => Some(*separator),
        _ => None,
    }
}

/// People type `a, "b, c"`, but in CSV a quote counts only straight after the separator.
fn without_spaces_before_quotes(text: &str, separator: u8) -> Cow<'_, str> {
    let pattern = format!(r#"(?m)(^|\x{separator:02x}) +("[^"])"#);
    match Regex::new(&pattern) {
        Ok(padded) if text.contains(" \"") => padded.replace_all(text, "$1$2"),
        _ => text.into(),
    }
}

struct SheetRows<'s> {
    text: &'s str,
    reader: Reader<&'s [u8]>,
    /// The line that the reader is at.
    line: usize,
}

impl Iterator for SheetRows<'_> {
    type Item = Result<SheetRow, OpenQuote>;

    fn next(&mut self) -> Option<Self::Item> {
        let start = self.reader.position().byte() as usize;
        let mut cells = StringRecord::new();
        // Nothing can fail, since the text is UTF-8 and in memory, and rows may differ in length.
        self.reader
            .read_record(&mut cells)
            .ok()
            .filter(|read| *read)?;
        let taken = self
            .text
            .get(start..self.reader.position().byte() as usize)?;

        // The reader takes empty lines along with the row after them.
        let written = taken.trim_start_matches('\n');
        let line = self.line + (taken.len() - written.len());
        self.line = self.reader.position().line() as usize;

        let spans_lines = written.trim_end().contains('\n');
        if spans_lines && written.matches('"').count() % 2 == 1 {
            return Some(Err(OpenQuote { line }));
        }
        Some(Ok(SheetRow { line, cells }))
    }
}

impl SheetRow {
    /// Empty if the row is too short to have it.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", trim)
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(trim)
    }

    /// The number of cells up to the last that is filled.
    pub fn width(&self) -> usize {
        let last = (0..self.cells.len()).rfind(|column| !self.cell(*column).is_empty());
        last.map_or(0, |column| column + 1)
    }

    /// The number of cells, with any empty ones at the end.
    pub fn cell_count(&self) -> usize {
        self.cells.len()
    }
}

/// Text that is pasted from a web page can bring zero-width spaces and direction marks.
fn trim(cell: &str) -> &str {
    cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{200b}'..='\u{200f}'))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each row below the one that has the cell `ip`, after its line.
    fn rows(text: &str) -> Vec<String> {
        let has_ip = |row: &SheetRow| row.cells().any(|cell| cell == "ip").then(|| row.width());
        let (sheet, headings) = Sheet::find(text, has_ip).unwrap();

        let spell = |row: Result<SheetRow, OpenQuote>| match row {
            Ok(row) if row.line <= headings.line => None,
            Ok(row) => Some(format!("{} {}/{}", row.line, row.cell(0), row.cell(1))),
            Err(quote) => Some(format!("{} open", quote.line)),
        };
        sheet.rows().filter_map(spell).collect()
    }

    #[test]
    fn the_separator_is_the_one_that_splits_the_headings() {
        assert_eq!(rows("ip,name\n1,a;b\n"), ["2 1/a;b"]);
        assert_eq!(rows("Switches, all, 2026\nip;name\n1;a,b"), ["3 1/a,b"]);
        assert_eq!(rows("ip\nip\tname\n1\ta"), ["3 1/a"]);
        assert_eq!(rows("sep=~\nip~name\n1~a"), ["3 1/a"]);
    }

    #[test]
    fn lines_are_counted_through_empty_rows_and_long_cells() {
        let text = "\nip,name\n\n\n1,\"a\nb\"\n , \n2, \"c, d\"\n3\n";
        assert_eq!(rows(text), ["5 1/a\nb", "8 2/c, d", "9 3/"]);
    }

    #[test]
    fn a_quote_that_swallows_rows_is_found() {
        assert_eq!(
            rows("ip,name\n1,19\" rack\n2,\"a\n3,b\n"),
            ["2 1/19\" rack", "3 open"]
        );
    }
}

//! The format of the compiler's output and of the cache: a table, diagnostics and a checksum.
//!
//! A diagnostic's line starts with `!`, and the checksum's with `=`. A line that starts with `%`
//! reports progress, and is left out of both the checksum and the cache.

use std::{
    io::{self, BufRead, Write},
    path::PathBuf,
    sync::Arc,
};

use xxhash_rust::xxh3::Xxh3;

use super::Loaded;
use crate::{
    mib::{
        catalog::table::TableReader,
        compile::{CompileOutput, Edition, compile},
    },
    model::one_line,
    source::{Diagnostic, Problem},
};

/// Compiles `files` into `output`.
pub fn write(files: &[PathBuf], output: impl Write) -> io::Result<()> {
    let mut writer = StreamWriter {
        output,
        sum: Xxh3::new(),
        files: files.len(),
    };
    for diagnostic in compile(files, Edition::Cache, &mut writer)? {
        writer.write_lines(&diagnostic_line(&diagnostic))?;
    }
    writeln!(writer.output, "={}", writer.sum.digest())
}

struct StreamWriter<W> {
    output: W,
    sum: Xxh3,
    files: usize,
}

impl<W: Write> CompileOutput for StreamWriter<W> {
    fn write_lines(&mut self, lines: &str) -> io::Result<()> {
        self.sum.update(lines.as_bytes());
        self.output.write_all(lines.as_bytes())
    }

    fn progress(&mut self, done: usize) -> io::Result<()> {
        writeln!(self.output, "%{done}\t{}", self.files)
    }
}

/// Reads a stream, and fails unless it is complete. `copy` receives the lines to be cached.
pub fn read(
    mut input: impl BufRead,
    copy: &mut dyn Write,
    progress: &dyn Fn(usize, usize),
) -> io::Result<Loaded> {
    let mut reader = TableReader::over_builtin();
    let mut diagnostics = Vec::new();
    let mut sum = Xxh3::new();
    let mut buffer = String::new();
    loop {
        buffer.clear();
        input.read_line(&mut buffer)?;
        // Input that ends before its checksum fails here.
        let line = buffer.strip_suffix('\n').ok_or_else(damaged)?;

        if let Some(counts) = line.strip_prefix('%')
            && let Some((done, total)) = counts.split_once('\t')
        {
            progress(done.parse().unwrap_or(0), total.parse().unwrap_or(0));
            continue;
        }

        copy.write_all(buffer.as_bytes())?;
        match line.split_at_checked(1) {
            Some(("=", stated)) if stated.parse() == Ok(sum.digest()) => break,
            Some(("!", fields)) => diagnostics.push(parse_diagnostic(fields).ok_or_else(damaged)?),
            _ => reader.read(line).ok_or_else(damaged)?,
        }
        sum.update(buffer.as_bytes());
    }

    Ok(Loaded {
        catalog: Arc::new(reader.finish()),
        diagnostics,
    })
}

fn damaged() -> io::Error {
    io::Error::other("the compiled table is damaged")
}

fn diagnostic_line(diagnostic: &Diagnostic) -> String {
    let file = one_line(&diagnostic.file);
    let line = diagnostic.line.unwrap_or(0);
    let cause = one_line(&diagnostic.problem.cause);
    let hint = one_line(diagnostic.problem.hint.as_deref().unwrap_or(""));
    format!("!{file}\t{line}\t{cause}\t{hint}\n")
}

fn parse_diagnostic(fields: &str) -> Option<Diagnostic> {
    let [file, line, cause, hint] = fields.split('\t').collect::<Vec<_>>()[..] else {
        return None;
    };
    let problem = Problem {
        cause: cause.into(),
        hint: (!hint.is_empty()).then(|| hint.into()),
    };
    Some(problem.at(file, line.parse().ok().filter(|line| *line != 0)))
}

//! Appends to a file or to standard output so that a reader finds only whole lines.

use std::{
    fmt,
    fs::File,
    io::{self, ErrorKind, Seek, SeekFrom, Write},
    os::{
        fd::AsFd,
        unix::fs::{FileExt, MetadataExt, OpenOptionsExt},
    },
    path::{Path, PathBuf},
};

/// Bounds the buffer whatever a batch holds, and keeps it within the processor's cache.
const CHUNK: usize = 256 << 10;
/// Traps reveal a good deal about a network, so the file is closed to other users.
const MODE: u32 = 0o640;

pub enum OutputPlace {
    File(PathBuf),
    Stdout,
}

pub struct LineOutput {
    place: OutputPlace,
    file: Option<File>,
    buffer: Vec<u8>,
    /// The rest of a partly written line that could not be truncated away. The next append writes
    /// it first.
    owed: Vec<u8>,
}

impl LineOutput {
    pub fn new(place: OutputPlace) -> Self {
        Self {
            place,
            file: None,
            buffer: Vec::new(),
            owed: Vec::new(),
        }
    }

    pub fn close(&mut self) {
        self.file = None;
    }

    /// Writes a line for each item. If that fails, a regular file is left as it was.
    pub fn append<T>(
        &mut self,
        items: &[T],
        line: impl FnMut(&T, &mut Vec<u8>) -> io::Result<()>,
    ) -> io::Result<()> {
        // The lock keeps other writers to standard output from landing within a line.
        let _stdout_lock = match self.place {
            OutputPlace::Stdout => Some(io::stdout().lock()),
            OutputPlace::File(_) => None,
        };

        // Opening the file can set `owed`, so it comes first.
        let mut file = self.take_file()?;
        let start = file.metadata()?.len();
        let owed = std::mem::take(&mut self.owed);
        self.buffer.clone_from(&owed);

        let mut written = 0;
        let result = self.write_lines(items, line, &mut file, &mut written);
        if result.is_err() {
            let is_as_before = written == 0 || take_back(&mut file, start, written);
            self.owed = if is_as_before {
                owed
            } else {
                first_line(&self.buffer).into()
            };
        }

        self.file = Some(file);
        result
    }

    /// Counts in `written` the bytes that reached the file, even if it then fails.
    fn write_lines<T>(
        &mut self,
        items: &[T],
        mut line: impl FnMut(&T, &mut Vec<u8>) -> io::Result<()>,
        file: &mut File,
        written: &mut u64,
    ) -> io::Result<()> {
        for (at, item) in items.iter().enumerate() {
            line(item, &mut self.buffer)?;
            self.buffer.push(b'\n');
            if self.buffer.len() >= CHUNK || at + 1 == items.len() {
                drain(&mut self.buffer, file, written)?;
            }
        }
        Ok(())
    }

    pub fn sync(&self) -> io::Result<()> {
        match (&self.place, &self.file) {
            (OutputPlace::File(_), Some(file)) if file.metadata()?.is_file() => file.sync_data(),
            _ => Ok(()),
        }
    }

    fn take_file(&mut self) -> io::Result<File> {
        match (&self.place, self.file.take()) {
            (OutputPlace::Stdout, Some(file)) => Ok(file),
            (OutputPlace::Stdout, None) => Ok(io::stdout().as_fd().try_clone_to_owned()?.into()),
            // What is written to a deleted file is lost.
            (OutputPlace::File(_), Some(file)) if file.metadata()?.nlink() > 0 => Ok(file),
            (OutputPlace::File(path), _) => {
                let file = File::options()
                    .append(true)
                    .create(true)
                    .mode(MODE)
                    .open(path)?;

                // A crash can leave half a line, which must not run into the next one.
                self.owed = if ends_within_a_line(path) {
                    b"\n".into()
                } else {
                    Vec::new()
                };
                Ok(file)
            }
        }
    }
}

impl fmt::Display for LineOutput {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.place {
            OutputPlace::File(path) => path.display().fmt(f),
            OutputPlace::Stdout => f.write_str("standard output"),
        }
    }
}

/// The first line with its line break.
fn first_line(bytes: &[u8]) -> &[u8] {
    let mut lines = bytes.split_inclusive(|byte| *byte == b'\n');
    lines.next().unwrap_or_default()
}

/// Like `write_all`, but a failure leaves in the buffer just what was not written.
fn drain(buffer: &mut Vec<u8>, file: &mut File, written: &mut u64) -> io::Result<()> {
    while !buffer.is_empty() {
        match file.write(buffer) {
            Ok(0) => return Err(ErrorKind::WriteZero.into()),
            Ok(count) => {
                buffer.drain(..count);
                *written += count as u64;
            }
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// Truncates what was written, unless someone else has changed the file meanwhile. Returns whether
/// it did.
fn take_back(file: &mut File, start: u64, written: u64) -> bool {
    file.metadata()
        .is_ok_and(|now| now.is_file() && now.len() == start + written)
        && file.set_len(start).is_ok()
        && file.seek(SeekFrom::Start(start)).is_ok()
}

/// Whether this is a regular file whose last line has no line break.
fn ends_within_a_line(path: &Path) -> bool {
    let size = match path.metadata() {
        Ok(found) if found.is_file() && found.len() > 0 => found.len(),
        _ => return false,
    };
    let Ok(file) = File::open(path) else {
        return false;
    };

    let mut last = [0];
    file.read_exact_at(&mut last, size - 1).is_ok() && last != *b"\n"
}

#[cfg(test)]
mod tests {
    use std::{
        fs,
        io::Read,
        os::{fd::OwnedFd, unix::net::UnixStream},
    };

    use super::*;

    fn append(output: &mut LineOutput, lines: &[&str]) -> io::Result<()> {
        output.append(lines, |text, line| match *text {
            "fail" => Err(ErrorKind::StorageFull.into()),
            text => line.write_all(text.as_bytes()),
        })
    }

    #[test]
    fn a_failed_batch_is_taken_back_and_a_torn_line_is_ended() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out");
        fs::write(&path, "torn").unwrap();
        let mut output = LineOutput::new(OutputPlace::File(path.clone()));
        assert!(append(&mut output, &[&"x".repeat(CHUNK), "fail"]).is_err());
        assert_eq!(fs::read_to_string(&path).unwrap(), "torn");
        append(&mut output, &["a", "b"]).unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), "torn\na\nb\n");
    }

    #[test]
    fn a_deleted_or_rotated_file_is_made_again() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out");
        let rotated = folder.path().join("out.1");
        let mut output = LineOutput::new(OutputPlace::File(path.clone()));
        append(&mut output, &["a"]).unwrap();
        fs::remove_file(&path).unwrap();
        append(&mut output, &["b"]).unwrap();
        fs::rename(&path, &rotated).unwrap();
        output.close();
        append(&mut output, &["c"]).unwrap();
        assert_eq!(
            [rotated, path].map(|path| fs::read_to_string(path).unwrap()),
            ["b\n", "c\n"]
        );
    }

    #[test]
    fn a_line_that_a_pipe_took_half_of_is_finished_first() {
        let (near, mut far) = UnixStream::pair().unwrap();
        near.set_nonblocking(true).unwrap();
        let mut output = LineOutput::new(OutputPlace::Stdout);
        output.file = Some(OwnedFd::from(near.try_clone().unwrap()).into());
        let long = "x".repeat(16 << 20);
        assert!(append(&mut output, &[&long, "not begun"]).is_err());

        near.set_nonblocking(false).unwrap();
        let reader = std::thread::spawn(move || {
            let mut text = String::new();
            far.read_to_string(&mut text).map(|_| text)
        });
        append(&mut output, &["next"]).unwrap();
        drop((output, near));
        assert!(reader.join().unwrap().unwrap() == long + "\nnext\n");
    }
}

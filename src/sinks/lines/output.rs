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
/// Traps tell a good deal about a network, so others on the machine may not read them.
const MODE: u32 = 0o640;

pub enum Place {
    File(PathBuf),
    Stdout,
}

pub struct Output {
    place: Place,
    file: Option<File>,
    buffer: Vec<u8>,
    /// The rest of a line that was begun and cannot be taken back. It is written first.
    owed: Vec<u8>,
}

impl Output {
    pub fn new(place: Place) -> Self {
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
        mut line: impl FnMut(&T, &mut Vec<u8>) -> io::Result<()>,
    ) -> io::Result<()> {
        // Keeps other writers to standard output from landing within a line.
        let _turn = matches!(self.place, Place::Stdout).then(|| io::stdout().lock());
        let mut file = self.take_file()?;
        let start = file.metadata()?.len();
        let owed = std::mem::take(&mut self.owed);
        self.buffer.clone_from(&owed);

        let mut written = 0;
        let result = items.iter().enumerate().try_for_each(|(at, item)| {
            line(item, &mut self.buffer)?;
            self.buffer.push(b'\n');
            if self.buffer.len() >= CHUNK || at + 1 == items.len() {
                drain(&mut self.buffer, &mut file, &mut written)?;
            }
            Ok(())
        });
        if result.is_err() {
            self.owed = if written == 0 || take_back(&mut file, start, written) {
                owed
            } else {
                self.buffer
                    .split_inclusive(|byte| *byte == b'\n')
                    .next()
                    .unwrap_or_default()
                    .into()
            };
        }
        self.file = Some(file);
        result
    }

    pub fn sync(&self) -> io::Result<()> {
        match (&self.place, &self.file) {
            (Place::File(_), Some(file)) if file.metadata()?.is_file() => file.sync_data(),
            _ => Ok(()),
        }
    }

    fn take_file(&mut self) -> io::Result<File> {
        match (&self.place, self.file.take()) {
            (Place::Stdout, Some(file)) => Ok(file),
            (Place::Stdout, None) => Ok(io::stdout().as_fd().try_clone_to_owned()?.into()),
            // What is written to a deleted file is lost.
            (Place::File(_), Some(file)) if file.metadata()?.nlink() > 0 => Ok(file),
            (Place::File(path), _) => {
                let file = File::options()
                    .append(true)
                    .create(true)
                    .mode(MODE)
                    .open(path)?;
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

impl fmt::Display for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.place {
            Place::File(path) => path.display().fmt(f),
            Place::Stdout => f.write_str("standard output"),
        }
    }
}

/// As `write_all`, but a failure leaves in the buffer just what was not written.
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

/// Cuts off what was written, unless someone else has changed the file meanwhile.
fn take_back(file: &mut File, start: u64, written: u64) -> bool {
    file.metadata()
        .is_ok_and(|now| now.is_file() && now.len() == start + written)
        && file.set_len(start).is_ok()
        && file.seek(SeekFrom::Start(start)).is_ok()
}

/// As it may after a crash. The next line must not be spoilt by it.
fn ends_within_a_line(path: &Path) -> bool {
    let size = path
        .metadata()
        .ok()
        .filter(|found| found.is_file())
        .map_or(0, |found| found.len());
    let mut last = [0];
    size > 0
        && File::open(path)
            .and_then(|file| file.read_exact_at(&mut last, size - 1))
            .is_ok()
        && last != *b"\n"
}

#[cfg(test)]
mod tests {
    use std::{
        fs,
        io::Read,
        os::{fd::OwnedFd, unix::net::UnixStream},
    };

    use super::*;

    fn append(output: &mut Output, lines: &[&str]) -> io::Result<()> {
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
        let mut output = Output::new(Place::File(path.clone()));
        assert!(append(&mut output, &[&"x".repeat(CHUNK), "fail"]).is_err());
        assert_eq!(fs::read_to_string(&path).unwrap(), "torn");
        append(&mut output, &["a", "b"]).unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), "torn\na\nb\n");
    }

    #[test]
    fn a_deleted_or_rotated_file_is_made_again() {
        let folder = tempfile::tempdir().unwrap();
        let (path, rotated) = (folder.path().join("out"), folder.path().join("out.1"));
        let mut output = Output::new(Place::File(path.clone()));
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
        let mut output = Output::new(Place::Stdout);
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

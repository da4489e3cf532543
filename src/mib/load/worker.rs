//! Runs the MIB compiler in a child process.
//!
//! The compiler's memory is returned when the child ends, and a crash does not reach the daemon.

use std::{
    ffi::OsStr,
    io::{self, BufRead, BufReader, Read, Write},
    os::unix::{ffi::OsStrExt, process::CommandExt},
    path::PathBuf,
    process::{Child, Command, Stdio},
};

use super::{Loaded, stream};

/// The hidden subcommand of `trapline mib` that must call [`serve`].
pub const COMMAND: &str = "compile-worker";

/// Runs in the child. Reads NUL-separated paths, and writes the compiled stream.
pub fn serve() -> io::Result<()> {
    let mut paths = Vec::new();
    io::stdin().read_to_end(&mut paths)?;

    let paths = paths
        .split(|byte| *byte == 0)
        .filter(|path| !path.is_empty());
    let files: Vec<PathBuf> = paths.map(|path| OsStr::from_bytes(path).into()).collect();
    stream::write(&files, io::stdout().lock())
}

/// Compiles `files` and passes the output to `read`.
///
/// If no child can be started, this process does the work.
pub(super) fn run(
    files: &[PathBuf],
    read: &mut dyn FnMut(&mut dyn BufRead) -> io::Result<Loaded>,
) -> io::Result<Loaded> {
    let Some(mut child) = spawn() else {
        let mut output = Vec::new();
        stream::write(files, &mut output)?;
        return read(&mut &output[..]);
    };

    let loaded = exchange(&mut child, files, read);

    // The child's crash explains a truncated stream better than the read error does.
    match child.wait() {
        Ok(status) if loaded.is_err() && !status.success() => Err(io::Error::other(format!(
            "the MIB compiler ended with {status}"
        ))),
        _ => loaded,
    }
}

fn exchange(
    child: &mut Child,
    files: &[PathBuf],
    read: &mut dyn FnMut(&mut dyn BufRead) -> io::Result<Loaded>,
) -> io::Result<Loaded> {
    let mut input = child.stdin.take().ok_or(io::ErrorKind::BrokenPipe)?;
    let output = child.stdout.take().ok_or(io::ErrorKind::BrokenPipe)?;

    let paths: Vec<_> = files
        .iter()
        .map(|file| file.as_os_str().as_bytes())
        .collect();
    input.write_all(&paths.join(&0))?;
    // The child starts to compile only when its input is closed.
    drop(input);

    read(&mut BufReader::with_capacity(1 << 16, output))
}

pub(super) fn program() -> io::Result<PathBuf> {
    // This link still leads to the running version after a package upgrade has replaced the file.
    let running = PathBuf::from("/proc/self/exe");
    if running.exists() {
        Ok(running)
    } else {
        std::env::current_exe()
    }
}

fn spawn() -> Option<Child> {
    // A unit test's program has no such subcommand.
    if cfg!(test) {
        return None;
    }

    let mut command = Command::new(program().ok()?);
    command
        .arg0("trapline")
        .args(["mib", COMMAND])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped());
    command.spawn().ok()
}

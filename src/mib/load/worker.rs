//! Compiles in a child process, which takes its memory with it when it ends, and whose crash is
//! not the daemon's.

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

/// The child's side: paths in, each ended by a NUL, and the compiled stream out.
pub fn serve() -> io::Result<()> {
    let mut paths = Vec::new();
    io::stdin().read_to_end(&mut paths)?;
    let paths = paths
        .split(|byte| *byte == 0)
        .filter(|path| !path.is_empty());
    let files: Vec<PathBuf> = paths.map(|path| OsStr::from_bytes(path).into()).collect();
    stream::write(&files, io::stdout().lock())
}

/// Compiles `files` and has `read` take in the result. Where no child can be started, this process
/// does the work.
pub(super) fn run(
    files: &[PathBuf],
    read: &mut dyn FnMut(&mut dyn BufRead) -> io::Result<Loaded>,
) -> io::Result<Loaded> {
    let Some(mut child) = spawn() else {
        let mut output = Vec::new();
        stream::write(files, &mut output)?;
        return read(&mut &output[..]);
    };
    let mut converse = || {
        let (mut input, output) = child
            .stdin
            .take()
            .zip(child.stdout.take())
            .ok_or(io::ErrorKind::BrokenPipe)?;
        let paths: Vec<_> = files
            .iter()
            .map(|file| file.as_os_str().as_bytes())
            .collect();
        input.write_all(&paths.join(&0))?;
        drop(input);
        read(&mut BufReader::with_capacity(1 << 16, output))
    };
    let loaded = converse();
    match child.wait() {
        Ok(status) if loaded.is_err() && !status.success() => Err(io::Error::other(format!(
            "the MIB compiler ended with {status}"
        ))),
        _ => loaded,
    }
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

//! Runs a program with no shell. If the run is cancelled, its whole process group is killed.

use std::{
    env,
    ffi::OsString,
    io,
    path::{self, Path, PathBuf},
    process::{ExitStatus, Stdio},
    time::Duration,
};

use nix::{
    sys::signal::{Signal, killpg},
    unistd::{AccessFlags, Pid, access},
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    process::{Child, ChildStderr, ChildStdin, Command},
};

use crate::{
    model::{Secret, clip},
    sinks::redact::Redactor,
    source::{Node, Problem, Table},
};

/// The variables that a program inherits, besides `LC_*`. Others may hold Trapline's secrets.
const INHERITED: [&str; 8] = [
    "PATH", "HOME", "USER", "LOGNAME", "LANG", "LANGUAGE", "TZ", "TMPDIR",
];
/// How much of standard error is kept. Only its last line is quoted.
const STDERR_TAIL_BYTES: usize = 4096;
/// How long standard error is read after the program has exited. A background job that it left
/// running may hold the pipe open for ever.
const STDERR_GRACE: Duration = Duration::from_millis(100);

pub struct ExecProgram {
    path: PathBuf,
    arguments: Vec<String>,
    folder: PathBuf,
    env: Vec<(String, Secret)>,
}

pub struct ProgramExit {
    pub status: ExitStatus,
    /// The status and the last line of standard error, without secrets.
    pub cause: String,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot run {}: {error}", path.display())]
pub struct RunError {
    path: PathBuf,
    error: io::Error,
}

impl RunError {
    /// Whether the arguments were too long in all, or held a NUL. Others would be taken.
    pub fn is_about_arguments(&self) -> bool {
        self.error.kind() == io::ErrorKind::ArgumentListTooLong
            || (self.error.kind() == io::ErrorKind::InvalidInput
                && self.error.raw_os_error().is_none())
    }
}

impl ExecProgram {
    pub fn read(table: &mut Table) -> Option<Self> {
        let env = table
            .section("env")
            .rest()
            .iter()
            .filter_map(variable)
            .collect();

        let node = table.required_node("command")?;
        let mut arguments = node.check(words(&node))?;
        let name = arguments.remove(0);

        let folder = node.check(
            path::absolute(node.folder().join("."))
                .map_err(|error| Problem::new(format!("the config's folder is gone: {error}"))),
        )?;

        // A bare name is looked for on PATH.
        let path = if name.contains('/') {
            folder.join(name)
        } else {
            name.into()
        };
        Some(Self {
            path,
            arguments,
            folder,
            env,
        })
    }

    /// Why the program could not be run at this moment, as far as that shows without running it.
    pub fn obstacle(&self) -> Option<String> {
        if self.path.is_absolute() {
            if is_executable(&self.path) {
                return None;
            }
        } else {
            let search_path = self.search_path()?;
            let mut folders = env::split_paths(&search_path);
            if folders.any(|folder| is_executable(&folder.join(&self.path))) {
                return None;
            }
        }

        Some(format!(
            "{} is not a program that this user can run",
            self.path.display()
        ))
    }

    /// The `PATH` that the program gets: the target's own, or else Trapline's.
    fn search_path(&self) -> Option<OsString> {
        match self.env.iter().find(|(name, _)| name == "PATH") {
            Some((_, path)) => Some(path.expose().into()),
            None => env::var_os("PATH"),
        }
    }

    /// Runs the program to its end. `community` is redacted if the program echoes it.
    pub async fn run(
        &self,
        more_arguments: &[String],
        input: &[u8],
        community: Option<&Secret>,
    ) -> Result<ProgramExit, RunError> {
        let child = self.command().args(more_arguments).spawn();
        let mut group = ProcessGroup(child.map_err(|error| self.cannot_run(error))?);
        let stdin = group.0.stdin.take();
        let mut stderr = group.0.stderr.take();
        let mut tail = Vec::new();

        // Both pipes are served at once, or a program that fills one would block on it. Only the
        // program's exit ends the wait, whether or not the pipes are closed by then.
        let serve_pipes = async {
            tokio::join!(write_input(stdin, input), read_tail(&mut stderr, &mut tail));
            std::future::pending().await
        };
        let status = tokio::select! {
            status = group.0.wait() => status.map_err(|error| self.cannot_run(error))?,
            never = serve_pipes => never,
        };

        // The exit can be seen before the program's last output has been read.
        if !status.success() {
            _ = tokio::time::timeout(STDERR_GRACE, read_tail(&mut stderr, &mut tail)).await;
        }

        let cause = self.describe_exit(status, &tail, community);
        Ok(ProgramExit { status, cause })
    }

    fn cannot_run(&self, error: io::Error) -> RunError {
        RunError {
            path: self.path.clone(),
            error,
        }
    }

    fn describe_exit(
        &self,
        status: ExitStatus,
        stderr: &[u8],
        community: Option<&Secret>,
    ) -> String {
        let ending = format!("{} ended with {status}", self.path.display());
        let stderr = String::from_utf8_lossy(stderr);
        let Some(last_line) = stderr.trim().lines().next_back() else {
            return ending;
        };

        let mut redactor = Redactor::default();
        for (_, value) in &self.env {
            redactor.hide(value.expose());
        }
        if let Some(community) = community {
            redactor.hide(community.expose());
        }
        format!("{ending}: {}", redactor.quote(last_line))
    }

    fn command(&self) -> Command {
        let mut command = Command::new(&self.path);
        command
            .args(&self.arguments)
            .current_dir(&self.folder)
            .env_clear()
            .envs(env::vars_os().filter(|(name, _)| name.to_str().is_some_and(is_inherited)))
            .envs(self.env.iter().map(|(name, value)| (name, value.expose())))
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .process_group(0)
            .kill_on_drop(true);
        command
    }
}

fn is_inherited(variable: &str) -> bool {
    INHERITED.contains(&variable) || variable.starts_with("LC_")
}

fn is_executable(path: &Path) -> bool {
    path.is_file() && access(path, AccessFlags::X_OK).is_ok()
}

/// A program and all that it started. Dropping this while the program runs kills them all.
struct ProcessGroup(Child);

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        // `id` is `None` once the program has been reaped, so the id cannot have passed to another
        // process. tokio reaps the killed program in the background.
        if let Some(id) = self.0.id()
            && let Ok(leader) = i32::try_from(id)
        {
            _ = killpg(Pid::from_raw(leader), Signal::SIGKILL);
        }
    }
}

/// Writes the input and closes the pipe.
async fn write_input(stdin: Option<ChildStdin>, input: &[u8]) {
    if let Some(mut stdin) = stdin {
        // A program need not read its input, so a closed pipe is not a failure.
        _ = stdin.write_all(input).await;
    }
}

/// Reads standard error to its end, so that the program never blocks on it, and keeps the tail.
async fn read_tail(stderr: &mut Option<ChildStderr>, tail: &mut Vec<u8>) {
    let Some(stderr) = stderr else { return };
    let mut buffer = vec![0; 16 * STDERR_TAIL_BYTES];
    while let Ok(length @ 1..) = stderr.read(&mut buffer).await {
        tail.extend_from_slice(&buffer[..length]);
        tail.drain(..tail.len().saturating_sub(STDERR_TAIL_BYTES));
    }
}

fn words(node: &Node) -> Result<Vec<String>, Problem> {
    let items = node.value().as_array().ok_or_else(bad_command)?;

    let mut words = Vec::new();
    for item in items.iter() {
        match item.get_ref().as_str() {
            Some(word) if !word.contains('\0') => words.push(word.to_owned()),
            _ => return Err(bad_command()),
        }
    }

    if words.first().is_none_or(String::is_empty) {
        return Err(bad_command());
    }
    Ok(words)
}

fn bad_command() -> Problem {
    Problem::new("`command` must be a list of a program and its arguments")
        .hint(r#"no shell splits it, so write ["/usr/local/bin/page", "--team", "noc"]"#)
}

fn variable(node: &Node) -> Option<(String, Secret)> {
    let name = node.key();
    let value = node.parse::<Secret>()?;
    if name.is_empty() || name.contains(['=', '\0']) || value.expose().contains('\0') {
        let cause = format!("`{}` cannot be an environment variable", clip(name, 80));
        return node.check(Err(Problem::new(cause)));
    }
    Some((name.into(), value))
}

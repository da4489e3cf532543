//! Runs a program with no shell, and leaves nothing of it behind if it is given up on.

use std::{
    env,
    path::{self, PathBuf},
    process::{ExitStatus, Stdio},
    time::Duration,
};

use nix::{
    sys::signal::{Signal, killpg},
    unistd::{AccessFlags, Pid, access},
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    process::{Child, ChildStderr, Command},
};

use crate::{
    model::{Secret, clip},
    sinks::redact::Redactor,
    source::{Node, Problem, Table},
};

/// All that a program inherits, with `LC_*`. The rest of the environment holds Trapline's secrets.
const INHERITED: [&str; 8] = [
    "PATH", "HOME", "USER", "LOGNAME", "LANG", "LANGUAGE", "TZ", "TMPDIR",
];
/// Of standard error. Only its last line is quoted.
const KEPT_BYTES: usize = 4096;
/// A job that the program left running may hold standard error open for ever.
const LAST_WORDS: Duration = Duration::from_millis(100);

pub struct Program {
    path: PathBuf,
    arguments: Vec<String>,
    folder: PathBuf,
    env: Vec<(String, Secret)>,
}

pub struct Ended {
    pub status: ExitStatus,
    /// How it ended and what it last said, without secrets.
    pub cause: String,
}

impl Program {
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

    /// Why it could not be run just now, if that is plain to see.
    pub fn obstacle(&self) -> Option<String> {
        let own_path = self.env.iter().find(|(name, _)| name == "PATH");
        let search = own_path
            .map(|(_, path)| path.expose().into())
            .or_else(|| env::var_os("PATH"));
        let can_run = |path: PathBuf| path.is_file() && access(&path, AccessFlags::X_OK).is_ok();
        let is_there = match self.path.is_absolute() {
            true => can_run(self.path.clone()),
            false => env::split_paths(&search?).any(|folder| can_run(folder.join(&self.path))),
        };
        (!is_there).then(|| {
            format!(
                "{} is not a program that this user can run",
                self.path.display()
            )
        })
    }

    /// The error says why it could not be run. `community` is hidden should the program echo it.
    pub async fn run(&self, input: &[u8], community: Option<&Secret>) -> Result<Ended, String> {
        let failed = |error| format!("cannot run {}: {error}", self.path.display());
        let mut group = Group(self.command().spawn().map_err(failed)?);
        let (stdin, mut stderr, mut said) = (group.0.stdin.take(), group.0.stderr.take(), vec![]);
        let feed = async {
            // A program need not read its input.
            if let Some(mut stdin) = stdin {
                _ = stdin.write_all(input).await;
            }
        };
        let converse = async {
            tokio::join!(feed, listen(&mut stderr, &mut said));
            std::future::pending().await
        };
        let status = tokio::select! {
            status = group.0.wait() => status.map_err(failed)?,
            never = converse => never,
        };
        if !status.success() {
            _ = tokio::time::timeout(LAST_WORDS, listen(&mut stderr, &mut said)).await;
        }
        let mut cause = format!("{} ended with {status}", self.path.display());
        if let Some(line) = String::from_utf8_lossy(&said).trim().lines().next_back() {
            let mut redactor = Redactor::default();
            let secrets = self.env.iter().map(|(_, value)| value).chain(community);
            secrets.for_each(|secret| redactor.hide(secret.expose()));
            cause = format!("{cause}: {}", redactor.quote(line));
        }
        Ok(Ended { status, cause })
    }

    fn command(&self) -> Command {
        let is_inherited = |name: &str| INHERITED.contains(&name) || name.starts_with("LC_");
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

/// A program and all that it started, which are killed if it is dropped while the program runs.
struct Group(Child);

impl Drop for Group {
    fn drop(&mut self) {
        // There is an id only until the program is reaped, so it cannot be another's. tokio reaps.
        if let Some(leader) = self.0.id().and_then(|id| i32::try_from(id).ok()) {
            _ = killpg(Pid::from_raw(leader), Signal::SIGKILL);
        }
    }
}

/// Reads to the end, so that the program never blocks, and keeps the last of it.
async fn listen(stderr: &mut Option<ChildStderr>, said: &mut Vec<u8>) {
    let Some(stderr) = stderr else { return };
    let mut buffer = vec![0; 16 * KEPT_BYTES];
    while let Ok(length @ 1..) = stderr.read(&mut buffer).await {
        said.extend_from_slice(&buffer[..length]);
        said.drain(..said.len().saturating_sub(KEPT_BYTES));
    }
}

fn words(node: &Node) -> Result<Vec<String>, Problem> {
    let misshapen = || {
        Problem::new("`command` must be a list of a program and its arguments")
            .hint(r#"no shell splits it, so write ["/usr/local/bin/page", "--team", "noc"]"#)
    };
    let items = node.value().as_array().ok_or_else(misshapen)?;
    let words = items
        .iter()
        .map(|item| item.get_ref().as_str().filter(|word| !word.contains('\0')));
    let words: Option<Vec<_>> = words.map(|word| word.map(String::from)).collect();
    words
        .filter(|words| words.first().is_some_and(|name| !name.is_empty()))
        .ok_or_else(misshapen)
}

fn variable(node: &Node) -> Option<(String, Secret)> {
    let (name, value) = (node.key(), node.parse::<Secret>()?);
    if name.is_empty() || name.contains(['=', '\0']) || value.expose().contains('\0') {
        let cause = format!("`{}` cannot be an environment variable", clip(name, 80));
        return node.check(Err(Problem::new(cause)));
    }
    Some((name.into(), value))
}

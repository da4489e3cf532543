//! `trapline mib`.

/// Follows a compile of the user's MIBs.
pub fn progress() -> impl Fn(usize, usize) {
    |done, total| tracing::debug!("compiled {done} of {total} MIB modules")
}

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args) -> super::Outcome {
    Err("not built yet".into())
}

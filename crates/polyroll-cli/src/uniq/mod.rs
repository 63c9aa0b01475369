//! `polyroll uniq`.

use crate::{Global, Status};

#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args, _: &Global) -> anyhow::Result<Status> {
    anyhow::bail!("uniq is not built yet")
}

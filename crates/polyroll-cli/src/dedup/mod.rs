//! `polyroll dedup`.

use crate::{Global, Status};

#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args, _: &Global) -> anyhow::Result<Status> {
    anyhow::bail!("dedup is not built yet")
}

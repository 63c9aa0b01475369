//! `polyroll string`.

use crate::{Global, Status};

#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args, _: &Global) -> anyhow::Result<Status> {
    anyhow::bail!("string is not built yet")
}

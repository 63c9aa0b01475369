//! python.

pub fn run(_: &crate::harness::Bench) -> anyhow::Result<()> {
    anyhow::bail!("not built yet")
}

//! lines.

pub fn run(_: &crate::harness::Bench) -> anyhow::Result<()> {
    anyhow::bail!("not built yet")
}

pub fn peer(_: &[String]) -> anyhow::Result<()> {
    anyhow::bail!("not built yet")
}

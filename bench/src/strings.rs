//! strings.

pub fn run(_: &crate::harness::Bench) -> anyhow::Result<()> {
    anyhow::bail!("not built yet")
}

pub fn child(_: &[String]) -> anyhow::Result<()> {
    anyhow::bail!("not built yet")
}

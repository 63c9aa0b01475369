//! The pages whose Rust examples are doctests. `tests/python` runs their other examples.

#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
mod readme {}

#[cfg(doctest)]
#[doc = include_str!("../../docs/catalog.md")]
mod catalog {}

#[cfg(doctest)]
#[doc = include_str!("../../docs/clean.md")]
mod clean {}

#[cfg(doctest)]
#[doc = include_str!("../../docs/contamination.md")]
mod contamination {}

#[cfg(doctest)]
#[doc = include_str!("../../docs/cookbook.md")]
mod cookbook {}

#[cfg(doctest)]
#[doc = include_str!("../../docs/corpus.md")]
mod corpus {}

#[cfg(doctest)]
#[doc = include_str!("../../docs/grids.md")]
mod grids {}

#[cfg(doctest)]
#[doc = include_str!("../../docs/guarantees.md")]
mod guarantees {}

#[cfg(doctest)]
#[doc = include_str!("../../docs/lines.md")]
mod lines {}

#[cfg(doctest)]
#[doc = include_str!("../../docs/similar.md")]
mod similar {}

#[cfg(doctest)]
#[doc = include_str!("../../docs/strings.md")]
mod strings {}

//! The native module of the Python package.
//!
//! It checks what the library would panic on, and never lends it memory that Python code can change
//! while the GIL is released. The doc comments on classes and functions are their docstrings.

mod arguments;
mod arrays;
mod batch;
mod catalog;
mod clean;
mod cluster;
mod documents;
mod errors;
mod files;
mod fingerprint;
mod grid;
mod index;
mod long_call;
mod memory;
mod options;
mod recipe;
mod records;
mod rope;
mod scheme;
mod search;
mod strings;
mod table;
mod text;
mod textbook;
mod utf8;
mod word_options;

use pyo3::prelude::*;

// Arrays that Python code can change are read under the GIL, so the module must not run without it.
#[pymodule(gil_used = true)]
mod _polyroll {
    use std::ffi::OsString;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::{
        catalog::Catalog,
        clean::{clean_documents, clean_files, clean_table, clean_table_to_file},
        cluster::{Driver, perform},
        documents::Documents,
        files::{
            dedup_files, dedup_table, dedup_table_to_file, repeats_in_files, repeats_in_table,
        },
        fingerprint::Fingerprint,
        grid::{GridIndex, grid_find},
        index::{Index, PalindromeIndex},
        recipe::{check_recipe, read_text},
        records::{
            contamination_documents, contamination_files, decontaminate_table, similar_documents,
            similar_files,
        },
        rope::Rope,
        scheme::{Scheme, Stream},
        search::{Searcher, find_in_each},
        strings::{
            classes, distinct_substrings, least_rotation, longest_common, longest_repeated,
            occurrences, palindromes, rotation_order, suffix_order, z_array,
        },
        table::Table,
        textbook::{TextbookIndex, TextbookScheme},
    };

    #[pymodule_export]
    const MODULUS: u64 = polyroll::MODULUS;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_init]
    fn init(_module: &Bound<'_, PyModule>) -> PyResult<()> {
        // The hook is this module's own, as it has its own copy of Rust's standard library.
        polyroll_corpus::silence_decoder_panics();
        Ok(())
    }

    /// Runs the `polyroll` command, and returns its exit status.
    #[pyfunction]
    fn command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
        let status = py.detach(|| polyroll_cli::run(arguments));
        // A Rust program does this as it exits. The command has reported its own failures to write.
        let _ = std::io::Write::flush(&mut std::io::stdout());
        status
    }
}

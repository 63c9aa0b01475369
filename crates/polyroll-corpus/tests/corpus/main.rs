//! The library's behaviour on files and on documents in memory.

mod input;

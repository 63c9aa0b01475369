//! Decoders of other people's formats, some of which panic on corrupt data.

use std::cell::Cell;
use std::panic;
use std::sync::Once;

thread_local!(static CONTAINED: Cell<bool> = const { Cell::new(false) });

/// Runs a decoder, and returns `None` if it panics.
#[cfg(feature = "parquet")]
pub(crate) fn contain<T>(decode: impl FnOnce() -> T) -> Option<T> {
    let before = CONTAINED.replace(true);
    let result = panic::catch_unwind(panic::AssertUnwindSafe(decode));
    CONTAINED.set(before);
    result.ok()
}

/// Keeps a decoder's panic, which becomes an error, from being printed as well.
///
/// It replaces the process's panic hook, so only a program calls it, never this crate.
pub fn silence_decoder_panics() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !CONTAINED.get() {
                usual(info);
            }
        }));
    });
}

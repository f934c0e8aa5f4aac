//! Other crates' decoders still panic on some damaged files. Here that becomes an error.

use std::{
    cell::Cell,
    panic::{AssertUnwindSafe, catch_unwind},
};

use anyhow::anyhow;

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

pub(super) fn guarded<T>(decode: impl FnOnce() -> anyhow::Result<T>) -> anyhow::Result<T> {
    let outer = IS_GUARDED.replace(true);
    let result = catch_unwind(AssertUnwindSafe(decode)).unwrap_or_else(|_| Err(anyhow!("its decoder gave up")));
    IS_GUARDED.set(outer);
    result.map_err(|error| anyhow!("it is damaged or cut short ({error})"))
}

/// Whether a panic on this thread will be reported as an error, and so need not be printed.
pub(crate) fn is_guarded() -> bool {
    IS_GUARDED.get()
}

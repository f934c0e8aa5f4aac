//! Open chains, closing rules and safe offsets.

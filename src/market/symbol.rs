//! Names of underlyings and option roots.

use std::{
    cmp::Ordering,
    fmt,
    hash::{Hash, Hasher},
    str::FromStr,
};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A ticker or option root, held inline so that a quote allocates nothing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Symbol {
    bytes: [u8; Symbol::MAX_BYTES],
    len: u8,
}

/// Why a text cannot be a [`Symbol`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidSymbol {
    /// Nothing but white space.
    #[error("the name is empty")]
    Empty,
    /// Longer than [`Symbol::MAX_BYTES`].
    #[error("the name is {0} bytes long; the limit is {max}", max = Symbol::MAX_BYTES)]
    TooLong(usize),
    /// Holds a character that a terminal or a log would act on.
    #[error("the name holds a control character")]
    ControlCharacter,
}

impl Symbol {
    /// The longest name, in bytes of UTF-8.
    pub const MAX_BYTES: usize = 31;

    /// Takes `name` without its surrounding white space. Letter case is kept.
    pub fn new(name: &str) -> Result<Self, InvalidSymbol> {
        let name = name.trim();
        if name.is_empty() {
            return Err(InvalidSymbol::Empty);
        }
        if name.len() > Self::MAX_BYTES {
            return Err(InvalidSymbol::TooLong(name.len()));
        }
        if name.chars().any(char::is_control) {
            return Err(InvalidSymbol::ControlCharacter);
        }
        let mut bytes = [0; Self::MAX_BYTES];
        bytes[..name.len()].copy_from_slice(name.as_bytes());
        Ok(Self { bytes, len: name.len() as u8 })
    }

    /// A name of visible ASCII alone, which needs none of the slower checks of [`new`](Self::new).
    #[inline]
    pub(crate) fn plain(name: &[u8]) -> Option<Self> {
        let mut bytes = [0; Self::MAX_BYTES];
        bytes.get_mut(..name.len())?.copy_from_slice(name);
        (!name.is_empty() && name.iter().all(u8::is_ascii_graphic)).then_some(Self { bytes, len: name.len() as u8 })
    }

    /// The name as text.
    pub fn as_str(&self) -> &str {
        // The bytes were copied whole from a `str` or are ASCII, so the default is never taken.
        std::str::from_utf8(&self.bytes[..usize::from(self.len)]).unwrap_or_default()
    }
}

impl Hash for Symbol {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write(&self.bytes[..usize::from(self.len)]);
        state.write_u8(self.len);
    }
}

impl Ord for Symbol {
    fn cmp(&self, other: &Self) -> Ordering {
        // Names hold no NUL, so the padding sorts a prefix first, as `str` does.
        self.bytes.cmp(&other.bytes)
    }
}

impl PartialOrd for Symbol {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl FromStr for Symbol {
    type Err = InvalidSymbol;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        Self::new(name)
    }
}

impl fmt::Display for Symbol {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.as_str())
    }
}

impl fmt::Debug for Symbol {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(formatter)
    }
}

impl Serialize for Symbol {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}

impl<'de> Deserialize<'de> for Symbol {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::new(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_sort_as_text_does() {
        let mut names = ["SPXW", "A", "SPX", "BRK.B"].map(|name| Symbol::new(name).unwrap());
        names.sort();
        assert_eq!(names.map(|name| name.to_string()), ["A", "BRK.B", "SPX", "SPXW"]);
    }

    #[test]
    fn the_quick_way_takes_only_names_that_need_no_checks() {
        assert_eq!(Symbol::plain(b"BRK.B"), Symbol::new("BRK.B").ok());
        for name in ["", " A", "A\0", "É", &"X".repeat(32)] {
            assert_eq!(Symbol::plain(name.as_bytes()), None);
        }
    }

    #[test]
    fn refuses_names_that_are_empty_long_or_unprintable() {
        assert_eq!(Symbol::new("  "), Err(InvalidSymbol::Empty));
        assert_eq!(Symbol::new(&"X".repeat(32)), Err(InvalidSymbol::TooLong(32)));
        assert_eq!(Symbol::new("A\u{1b}[2J"), Err(InvalidSymbol::ControlCharacter));
    }
}

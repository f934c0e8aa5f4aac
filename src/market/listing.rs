//! The table of listings, and the spellings that lead to them.

use std::{
    collections::BTreeMap,
    iter,
    sync::{Arc, LazyLock},
};

use foldhash::HashMap;
use jiff::civil::Time;
use serde::Deserialize;

use super::{ExerciseStyle, Symbol, UnderlyingKind};

/// How an exchange lists one underlying's options. What an entry leaves out is as for a European index.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Listing {
    /// Other names for it. One that starts or ends with `*` stands for a whole family of names.
    pub spellings: Vec<Symbol>,
    pub underlying_kind: UnderlyingKind,
    pub exercise_style: ExerciseStyle,
    /// A built-in calendar other than the US one.
    pub calendar: Option<String>,
    pub currency: Option<Symbol>,
    /// For every root that does not say otherwise.
    pub settles: Settlement,
    pub roots: BTreeMap<Symbol, RootTerms>,
    /// The root of every expiry but the monthlies.
    pub weekly_root: Option<Symbol>,
    /// Where a US share has the same ticker: the range of strikes in which a chain is this listing's.
    pub strikes: Option<[f64; 2]>,
}

/// What sets one root apart from the rest of its listing.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RootTerms {
    pub settles: Option<Settlement>,
    /// The underlying's points in one point of the root's strikes and prices.
    pub scale: Option<f64>,
}

/// When in its last day a contract settles.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) enum Settlement {
    Open,
    Close,
    At(Time),
}

impl TryFrom<String> for Settlement {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        match &*text.to_ascii_lowercase() {
            "open" => Ok(Self::Open),
            "close" => Ok(Self::Close),
            time => time.parse().map(Self::At).map_err(|_| r#"expected "open", "close" or a time such as "13:00""#),
        }
    }
}

impl Default for Listing {
    fn default() -> Self {
        Self {
            spellings: Vec::new(),
            underlying_kind: UnderlyingKind::Index,
            exercise_style: ExerciseStyle::European,
            calendar: None,
            currency: None,
            settles: Settlement::Close,
            roots: BTreeMap::new(),
            weekly_root: None,
            strikes: None,
        }
    }
}

impl Listing {
    /// The terms of a name that is not in the table.
    pub fn plain(kind: UnderlyingKind) -> Arc<Self> {
        let exercise_style = match kind {
            UnderlyingKind::Coin => return TABLE.listings[&TABLE.coins].clone(),
            UnderlyingKind::Index => ExerciseStyle::European,
            UnderlyingKind::Share | UnderlyingKind::Future => ExerciseStyle::American,
        };
        Arc::new(Self { underlying_kind: kind, exercise_style, ..Self::default() })
    }

    /// The entry of an underlying, however it is spelt.
    pub fn of(name: Symbol) -> Option<&'static Arc<Self>> {
        TABLE.listings.get(&entry_name(name)?)
    }

    /// Every entry of the table.
    #[cfg(any(feature = "files", test))]
    pub fn all() -> impl Iterator<Item = (Symbol, &'static Arc<Self>)> {
        TABLE.listings.iter().map(|(&name, listing)| (name, listing))
    }

    pub fn settlement(&self, root: Symbol) -> Settlement {
        self.roots.get(&root).and_then(|terms| terms.settles).unwrap_or(self.settles)
    }

    pub fn scale(&self, root: Symbol) -> f64 {
        self.roots.get(&root).and_then(|terms| terms.scale).unwrap_or(1.0)
    }

    /// Whether quotes that are said to be of `kind` can be this listing's, and not a namesake's.
    pub fn admits(&self, kind: UnderlyingKind) -> bool {
        use UnderlyingKind::{Future, Index};
        kind == self.underlying_kind || matches!((kind, self.underlying_kind), (Future, Index) | (Index, Future))
    }
}

struct Table {
    listings: BTreeMap<Symbol, Arc<Listing>>,
    /// Each entry's name by its letters and digits, and by those of its spellings.
    names: HashMap<Symbol, Symbol>,
    /// The entry of each root that is at its underlying's own level.
    roots: HashMap<Symbol, Symbol>,
    /// The start and end of a family of names, and its entry.
    families: Vec<(String, String, Symbol)>,
    coins: Symbol,
}

static TABLE: LazyLock<Table> = LazyLock::new(|| {
    let entries: BTreeMap<Symbol, Listing> =
        toml::from_str(include_str!("listings.toml")).expect("the table is compiled in, and tested");
    let (mut names, mut roots, mut families) = (HashMap::default(), HashMap::default(), Vec::new());
    for (&name, listing) in &entries {
        for spelling in iter::once(&name).chain(&listing.spellings) {
            match spelling.as_str().split_once('*') {
                Some((start, end)) => families.push((start.to_owned(), end.to_owned(), name)),
                None if spelling.as_str().contains(char::is_lowercase) => {}
                None => names.extend(letters(spelling.as_str()).map(|key| (key, name))),
            }
        }
        roots.extend(listing.roots.iter().filter(|(_, terms)| terms.scale.is_none()).map(|(&root, _)| (root, name)));
    }
    let listings = entries.into_iter().map(|(name, listing)| (name, Arc::new(listing))).collect();
    Table { listings, names, roots, families, coins: Symbol::new("Coins").expect("it is a short name") }
});

/// The one name for all spellings of an underlying: `SPX` for `$SPX.X` and `^GSPC`, and `BRKB` for
/// `BRK/B` and `BRK.B`. It is for matching. Output keeps the name that came in.
pub(crate) fn standard_name(name: Symbol) -> Symbol {
    let capitals = name.as_str().to_uppercase();
    let bare = capitals.trim_start_matches(['^', '$', '.', '_']);
    let index = ["I:", "INDEX:", "CBOE:", "NSE:"].iter().find_map(|mark| bare.strip_prefix(mark)).unwrap_or(bare);
    let index = [".X", ".XO", ".IND", " INDEX"].iter().find_map(|mark| index.strip_suffix(mark)).unwrap_or(index);
    // A leading slash marks a future, which is not the share or coin of the same letters.
    let listed = letters(index).filter(|_| !bare.starts_with('/')).and_then(|key| TABLE.names.get(&key).copied());
    let share_class = || {
        let ticker = bare.strip_suffix(['A', 'B', 'C'])?.strip_suffix(['.', '/', '-', '_', ' '])?;
        ticker.bytes().all(|byte| byte.is_ascii_uppercase()).then(|| letters(bare))?
    };
    listed.or_else(share_class).or_else(|| Symbol::new(bare).ok()).unwrap_or(name)
}

/// The names under which to look for an underlying's settings, best first.
#[cfg(feature = "files")]
pub(crate) fn names_of(name: Symbol) -> impl Iterator<Item = Symbol> {
    let entry = iter::once_with(move || entry_name(name)).flatten();
    iter::once(name).chain(iter::once_with(move || standard_name(name))).chain(entry)
}

fn entry_name(name: Symbol) -> Option<Symbol> {
    let standard = standard_name(name);
    let text = standard.as_str();
    let is_member =
        |start: &str, end: &str| text.len() > start.len() + end.len() && text.starts_with(start) && text.ends_with(end);
    (TABLE.names.get(&standard).or_else(|| TABLE.roots.get(&standard)).copied())
        .or_else(|| TABLE.families.iter().find(|(start, end, _)| is_member(start, end)).map(|family| family.2))
}

fn letters(name: &str) -> Option<Symbol> {
    Symbol::new(&name.replace(|letter: char| !letter.is_alphanumeric(), "")).ok()
}

/// The underlying of a root: the index of a weekly, or the ticker of an adjusted `XYZ1`.
#[cfg(feature = "files")]
pub(crate) fn underlying_of(root: Symbol) -> Symbol {
    let ticker = (root.as_str().strip_suffix(|last: char| last.is_ascii_digit()))
        .filter(|stem| stem.bytes().all(|byte| byte.is_ascii_alphabetic()) && !TABLE.names.contains_key(&root));
    TABLE.roots.get(&root).copied().or_else(|| Symbol::new(ticker?).ok()).unwrap_or(root)
}

/// Whether `root` names contracts that a corporate action changed, so that they deliver
/// something other than the underlying. The OCC appends a digit to such roots.
pub(crate) fn is_adjusted(underlying: Symbol, root: Symbol) -> bool {
    let stem = root.as_str().trim_end_matches(|letter: char| letter.is_ascii_digit());
    stem.len() < root.as_str().len()
        && standard_name(root) != standard_name(underlying)
        && letters(stem) == letters(standard_name(underlying).as_str())
        // Other exchanges number their weeklies, as in OESX1, and futures exchanges their months.
        && Listing::of(underlying).is_none_or(|listing| listing.calendar.is_none())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::Calendar;

    fn symbol(name: &str) -> Symbol {
        Symbol::new(name).unwrap()
    }

    #[test]
    fn every_spelling_of_a_name_has_one_standard_name() {
        let groups: [&[&str]; 5] = [
            &["SPX", "$SPX.X", "^GSPC", "^spx", ".SPX", "I:SPX", "_SPX", "SPX Index", ".INX"],
            &["BRKB", "BRK.B", "BRK/B", "BRK-B", "brk b"],
            &["NIFTY", "^NSEI", "NSE:NIFTY", "Nifty 50"],
            &["BTC", "BTC-USD", "BTCUSDT", "BTC_USDC"],
            &["SPXW", "$SPXW"],
        ];
        for group in groups {
            group.iter().for_each(|name| assert_eq!(standard_name(symbol(name)), symbol(group[0]), "{name}"));
        }
        for name in ["BP.L", "AA.N", "/BTC", "ACME.X", "A"] {
            assert_eq!(standard_name(symbol(name)), symbol(name));
        }
    }

    #[test]
    fn roots_and_families_lead_to_their_entries() {
        let entry = |name| entry_name(symbol(name)).map(|entry| entry.to_string()).unwrap_or_default();
        let found = ["SPXW", "XSP", "DLF.NS", "/BTC", "CL=F", "DOGE_USDC", "AAPL", "T", "FUTURES"].map(entry);
        assert_eq!(found, ["SPX", "XSP", "Indian shares", "Futures", "Futures", "Coins", "", "", ""]);
    }

    #[test]
    fn every_entry_has_a_known_calendar_and_spellings_of_its_own() {
        for (name, listing) in Listing::all() {
            assert!(listing.calendar.as_deref().is_none_or(|calendar| Calendar::built_in(calendar).is_some()));
            for spelling in &listing.spellings {
                assert_eq!(entry_name(symbol(&spelling.as_str().replace('*', "ACME"))), Some(name));
            }
        }
    }

    #[test]
    #[cfg(feature = "files")]
    fn weeklies_and_adjusted_roots_lead_to_their_underlying() {
        let found = ["SPXW", "GME1", "N225", "OVS2", "XSP"].map(|root| underlying_of(symbol(root)).to_string());
        assert_eq!(found, ["SPX", "GME", "N225", "OVS2", "XSP"]);
    }

    #[test]
    fn a_digit_after_the_ticker_marks_an_adjusted_contract() {
        let adjusted = |underlying, root| is_adjusted(symbol(underlying), symbol(root));
        assert!(adjusted("GME", "GME1") && adjusted("BRK.B", "BRKB2"));
        assert!(!adjusted("N225", "N225") && !adjusted("TXO", "TX1") && !adjusted("SPX", "SPXW"));
    }
}

//! Finding a chain by its underlying and date.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;

use crate::market::{Symbol, standard_name};

/// The place of each day's chain in a list. A name matches however it is spelt.
#[derive(Debug, Default)]
pub(crate) struct Places {
    days: BTreeMap<(Symbol, Date), usize>,
    /// The names that it holds, by their standard spelling.
    spellings: BTreeMap<Symbol, BTreeSet<Symbol>>,
}

impl Places {
    /// A later chain of the same day replaces an earlier one.
    pub fn insert(&mut self, underlying: Symbol, date: Date, place: usize) {
        self.days.insert((underlying, date), place);
        self.spellings.entry(standard_name(underlying)).or_default().insert(underlying);
    }

    /// By underlying and date.
    pub fn all(&self) -> impl Iterator<Item = usize> {
        self.days.values().copied()
    }

    pub fn on(&self, underlying: Symbol, date: Date) -> Option<usize> {
        let on = |name| self.days.get(&(name, date)).copied();
        on(underlying).or_else(|| self.spellings(underlying).find_map(on))
    }

    /// The latest before `date`.
    pub fn before(&self, underlying: Symbol, date: Date) -> Option<usize> {
        let latest = |name| self.days.range((name, Date::MIN)..(name, date)).next_back();
        let found = self.spellings(underlying).filter_map(latest);
        found.max_by_key(|&(&(name, date), _)| (date, name == underlying)).map(|(_, &place)| place)
    }

    fn spellings(&self, name: Symbol) -> impl Iterator<Item = Symbol> {
        self.spellings.get(&standard_name(name)).into_iter().flatten().copied()
    }
}

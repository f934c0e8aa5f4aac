//! The last quote of each contract, while a day is still arriving.

mod snapshot;
mod tick;

use indexmap::map::Entry;
use jiff::{Timestamp, civil::Date};

pub(super) use self::snapshot::SNAPSHOT_WINDOW;
use self::tick::{Key, Tick, Ticks};
use super::{Limits, Profile};
use crate::{
    market::{Chain, Contract, OptionType, Quote, Symbol},
    wire::state::{CheckpointChain, Claim, Position, StoredChain},
};

/// A chain with fewer contracts may be nothing but a wrong date, and so proves no passing of time.
pub(super) const SUBSTANTIAL: usize = 20;

const MAX_PENDING: usize = 16;

#[derive(Debug, Clone)]
pub(super) struct OpenChain {
    pub date: Date,
    /// Where its first quote stood. The partition's offset is not committed past it.
    pub first: Position,
    /// The offset of the latest quote that may have changed it.
    pub last_offset: i64,
    /// The `last_offset` that the clock last saw, and since when.
    pub unchanged_since: Option<(i64, Timestamp)>,
    /// The `last_offset` of its latest live surface.
    pub live_offset: Option<i64>,
    /// The highest among its quotes; once it has closed, the one that it is published as.
    pub revision: u32,
    /// The round of its [`Claim`].
    pub round: u32,
    /// Whether there is reason to think that other partitions have more of it.
    pub is_doubtful: bool,
    /// Whether that is known.
    pub is_split: bool,
    /// Whether its marker has come, in a regrouped feed.
    pub is_ended: bool,
    /// Whether it passed a limit. It then holds no contracts, as which of them would have been
    /// kept depends on their order.
    pub overflowed: bool,
    /// Whether some contract was quoted at more than one time up to the close.
    has_ticked: bool,
    /// How many quotes it has taken.
    taken: usize,
    close: Timestamp,
    roots: Vec<Symbol>,
    /// Feeds send one root at a time, so the last one saves nearly every search.
    last_root: Option<(Symbol, usize)>,
    /// Each contract's last tick up to the close.
    ticks: Ticks,
    /// Each contract's first tick after it.
    after: Ticks,
    /// Not yet in `ticks`. In a feed of many names each look-up misses the cache, and misses made
    /// one straight after another overlap.
    pending: Vec<(Key, Tick)>,
}

impl OpenChain {
    pub fn new(date: Date, close: Timestamp, first: Position) -> Self {
        Self {
            date,
            first,
            last_offset: first.offset,
            unchanged_since: None,
            live_offset: None,
            revision: 0,
            round: 0,
            is_doubtful: false,
            is_split: false,
            is_ended: false,
            overflowed: false,
            has_ticked: false,
            taken: 0,
            close,
            roots: Vec::new(),
            last_root: None,
            ticks: Ticks::default(),
            after: Ticks::default(),
            pending: Vec::new(),
        }
    }

    /// The ticks held. Once the chain is substantial it may lag until the next [`settle`](Self::settle).
    pub fn len(&self) -> usize {
        self.ticks.len() + self.after.len()
    }

    pub fn close(&self) -> Timestamp {
        self.close
    }

    pub fn is_substantial(&self) -> bool {
        self.overflowed || self.len() >= SUBSTANTIAL
    }

    /// Whether it has taken well more quotes than it holds.
    pub fn has_repeats(&self) -> bool {
        self.taken > 2 * self.len()
    }

    pub fn claim(&self, underlying: Symbol) -> Claim {
        Claim { underlying, date: self.date, round: self.round }
    }

    /// Takes a quote of this day, and says whether it made the chain substantial.
    pub fn insert(&mut self, quote: &Quote, offset: i64, limits: &Limits) -> bool {
        self.revision = self.revision.max(quote.revision);
        self.taken += 1;
        if self.overflowed {
            self.last_offset = offset;
            return false;
        }
        let (before, key, tick) = (self.len(), self.key(&quote.contract), Tick::new(quote, self.close));
        if self.roots.len() > limits.roots {
            self.overflow();
            return false;
        }
        if !tick.is_after_close() {
            self.last_offset = offset;
            self.pending.push((key, tick));
        } else if self.after.get(&key).is_none_or(|held| (tick.rank(), tick) > (held.rank(), *held)) {
            self.last_offset = offset;
            self.after.insert(key, tick);
        }
        // The exact count matters only where it can make the chain substantial, or too large.
        let (waiting, held) = (self.pending.len(), self.len());
        if before >= SUBSTANTIAL && waiting < MAX_PENDING && held + waiting <= limits.contracts {
            return false;
        }
        self.settle();
        if self.len() > limits.contracts {
            self.overflow();
        }
        before < SUBSTANTIAL && self.len() == SUBSTANTIAL
    }

    pub fn settle(&mut self) {
        for (key, tick) in self.pending.drain(..) {
            let held = self.ticks.entry(key).or_insert(tick);
            self.has_ticked |= held.time != tick.time;
            *held = tick.max(*held);
        }
    }

    /// Gives up all contracts, now and for the rest of the day.
    pub fn overflow(&mut self) {
        self.overflowed = true;
        (self.ticks, self.after, self.pending, self.roots) = Default::default();
    }

    /// How many contracts have a revision above `revision`.
    pub fn count_above(&self, revision: u32) -> usize {
        let is_above = |tick: &Tick| tick.revision > revision;
        let only_after = self.after.iter().filter(|(key, _)| !self.ticks.get(*key).is_some_and(is_above));
        self.ticks.values().chain(only_after.map(|(_, tick)| tick)).filter(|tick| is_above(tick)).count()
    }

    pub fn keep_above(&mut self, revision: u32) {
        self.ticks.retain(|_, tick| tick.revision > revision);
        self.after.retain(|_, tick| tick.revision > revision);
    }

    /// Forgets the ticks after the close, unless they were sent as a revision above `revision`.
    pub fn drop_evening(&mut self, revision: u32) {
        self.after.retain(|_, tick| tick.revision > revision);
    }

    pub fn lowest_revision(&self) -> u32 {
        self.ticks.values().chain(self.after.values()).map(|tick| tick.revision).min().unwrap_or(self.revision)
    }

    /// Takes in quotes that came after this chain had closed, and says whether its close is now
    /// another. Of two quotes that rank alike, the late one is the correction.
    pub fn amend(&mut self, late: &Self, limits: &Limits) -> bool {
        let before = self.closing_ticks();
        for (key, &tick) in late.ticks.iter().chain(&late.after) {
            let key = self.key(&late.contract(key));
            match if tick.is_after_close() { &mut self.after } else { &mut self.ticks }.entry(key) {
                Entry::Occupied(held) if held.get().rank() > tick.rank() => {}
                entry => drop(entry.insert_entry(tick)),
            }
        }
        (self.first, self.round, self.is_doubtful) = (late.first, late.round, late.is_doubtful);
        self.len() <= limits.contracts && self.roots.len() <= limits.roots && self.closing_ticks() != before
    }

    /// Decides which ticks are the close, and says whether any of them was stamped after it.
    pub fn end(&mut self) -> bool {
        self.settle();
        let stand_ins = snapshot::stand_ins(&self.ticks, &std::mem::take(&mut self.after), self.has_ticked);
        let is_snapshot = !stand_ins.is_empty();
        self.ticks.extend(stand_ins);
        is_snapshot
    }

    pub fn into_chain(mut self, underlying: Symbol) -> Chain {
        self.end();
        // Quotes are large, so they are made in their order rather than sorted.
        let rank = |root: &Symbol| self.roots.iter().filter(|other| *other < root).count() as u32;
        let ranks: Vec<u32> = self.roots.iter().map(rank).collect();
        let place = |key: &Key| self.contract(key).sort_key(ranks[key.root_and_type as usize / 2]);
        let mut ticks: Vec<_> = self.ticks.iter().map(|held| (place(held.0), held)).collect();
        ticks.sort_by_key(|&(place, _)| place);
        let quote =
            |(_, (key, tick)): (_, (_, &Tick))| tick.quote(underlying, self.contract(key), self.date, self.close);
        Chain {
            underlying,
            quote_date: self.date,
            revision: self.revision,
            quotes: ticks.into_iter().map(quote).collect(),
        }
    }

    /// Its quotes, encoded as a [`StoredChain`].
    pub fn pack(&mut self, underlying: Symbol) -> Vec<u8> {
        self.settle();
        StoredChain::encode(self.date, self.has_ticked, self.quotes(underlying))
    }

    pub fn unpack(bytes: &[u8], underlying: Symbol, profile: &Profile, limits: &Limits) -> Option<Self> {
        let StoredChain { date, has_ticked, quotes } = StoredChain::decode(bytes, underlying).ok()?;
        let mut chain = Self::new(date, profile.market.calendar.close_on(date), Position::default());
        chain.ticks.reserve(quotes.len());
        for quote in &quotes {
            chain.insert(quote, 0, limits);
        }
        chain.settle();
        Some(Self { has_ticked, ..chain })
    }

    pub fn checkpoint(&mut self, underlying: Symbol) -> CheckpointChain {
        let Self { first, revision, round, is_doubtful, is_ended, overflowed, .. } = *self;
        CheckpointChain { chain: self.pack(underlying), first, revision, round, is_doubtful, is_ended, overflowed }
    }

    pub fn resume(saved: &CheckpointChain, underlying: Symbol, profile: &Profile, limits: &Limits) -> Option<Self> {
        let CheckpointChain { first, revision, round, is_doubtful, is_ended, overflowed, .. } = *saved;
        let chain = Self::unpack(&saved.chain, underlying, profile, limits)?;
        let overflowed = overflowed || chain.overflowed;
        Some(Self { first, revision, round, is_doubtful, is_ended, overflowed, ..chain })
    }

    fn closing_ticks(&self) -> Ticks {
        let mut ticks = self.ticks.clone();
        ticks.extend(snapshot::stand_ins(&self.ticks, &self.after, self.has_ticked));
        ticks
    }

    fn quotes(&self, underlying: Symbol) -> impl Iterator<Item = Quote> {
        (self.ticks.iter().chain(&self.after))
            .map(move |(key, tick)| tick.quote(underlying, self.contract(key), self.date, self.close))
    }

    fn key(&mut self, contract: &Contract) -> Key {
        let known = self.last_root.filter(|&(root, _)| root == contract.root).map(|(_, number)| number);
        let number = known.or_else(|| self.roots.iter().position(|&root| root == contract.root)).unwrap_or_else(|| {
            self.roots.push(contract.root);
            self.roots.len() - 1
        });
        self.last_root = Some((contract.root, number));
        let root_and_type = 2 * number as u32 + u32::from(contract.option_type == OptionType::Put);
        Key { strike: contract.strike.to_bits(), expiration: contract.expiration, root_and_type }
    }

    fn contract(&self, key: &Key) -> Contract {
        Contract {
            root: self.roots[key.root_and_type as usize / 2],
            expiration: key.expiration,
            strike: f64::from_bits(key.strike),
            option_type: if key.root_and_type % 2 == 1 { OptionType::Put } else { OptionType::Call },
        }
    }
}

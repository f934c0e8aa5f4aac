//! One input partition's state machine. It decides; the caller acts and reports back.
//!
//! An underlying's day goes through [`Decision::Fit`], [`Pipeline::published`],
//! [`Decision::Save`] and [`Pipeline::saved`]. Only then may the offset pass its first quote.

mod checkpoints;
mod live;
mod neighbours;
mod tasks;
mod ticking;

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::Arc,
};

use foldhash::{HashMap, HashSet};
use jiff::{Timestamp, civil::Date};

use super::{
    Job, Ledger, Refusal, Rules,
    clock::Clock,
    curves::Curves,
    journal::JournalKeeper,
    ledger::Memories,
    name::{Arrival, Name},
    open_chain::OpenChain,
};
use crate::{
    market::{Chain, RatePoint, Symbol},
    wire::{
        Record,
        state::{Claim, Journal, Position, Progress, SentRate, StateRecord},
    },
};

/// Something for the caller to do.
#[derive(Debug)]
pub enum Decision {
    /// Run the job and publish its outputs, then call [`Pipeline::published`].
    Fit(Job),
    /// Dead-letter these quotes, the first of which was at `offset`, then call [`Pipeline::acknowledged`].
    Discard { chain: Chain, offset: i64, refusal: Refusal },
    /// Withdraw the name's newest surface, then call [`Pipeline::acknowledged`].
    Retire(Symbol),
    /// Write this to the state topic, then call [`Pipeline::saved`].
    Save(StateRecord),
}

#[derive(Debug)]
pub struct Pipeline {
    rules: Arc<Rules>,
    partition: i32,
    names: Vec<Name>,
    index: HashMap<Symbol, usize>,
    /// How many more names it may take that the ledger does not know.
    room: usize,
    /// Of the record being read.
    arrival: Arrival,
    /// The start of its message's key, if the caller gives keys.
    key: Option<Vec<u8>>,
    /// The offset after the last message, once there has been one.
    next_offset: Option<i64>,
    first_offset: Option<i64>,
    clock: Clock,
    journal: JournalKeeper,
    /// What the other partitions have claimed.
    their_claims: HashMap<i32, Arc<HashSet<Claim>>>,
    curves: Curves,
    /// The days whose curves are yet to be told to the caller, yet to be sent to the state topic, and on their way.
    new_curves: BTreeSet<Date>,
    changed_curves: BTreeSet<Date>,
    saving_curves: BTreeSet<Date>,
    /// Of each rate not yet saved: its day, its number in that curve, and its offset.
    unsaved_rates: Vec<(Date, usize, i64)>,
    /// Names that may have a task to start.
    ready: Vec<usize>,
    /// Names whose live surface is due.
    live: Vec<Symbol>,
    /// Unacknowledged dead letters, counted by offset.
    letters: BTreeMap<i64, usize>,
    /// A saved state makes a replay skip the records before it, so it waits for their dead letters.
    saves: Vec<(i64, StateRecord)>,
    decisions: VecDeque<Decision>,
    tasks: usize,
    waiting_contracts: usize,
    closed_contracts: usize,
    /// Read since the last checkpoint.
    records: usize,
}

impl Pipeline {
    /// Takes up a partition where the ledger says it was left. Feed it from the committed offset.
    pub fn restore(rules: Arc<Rules>, partition: i32, ledger: &Ledger) -> Self {
        let journal = ledger.journals.get(&partition).map(|(journal, _)| journal.clone());
        let others = ledger.journals.iter().filter(|&(&other, _)| other != partition);
        let mut pipeline = Self {
            rules,
            partition,
            names: Vec::new(),
            index: HashMap::default(),
            room: usize::MAX,
            arrival: Arrival { position: Position::default(), sent: None, horizon: Timestamp::MAX },
            key: None,
            next_offset: None,
            first_offset: None,
            clock: Clock::default(),
            journal: JournalKeeper::new(journal.unwrap_or(Journal { partition, ..Journal::default() })),
            their_claims: others.map(|(&other, (_, claims))| (other, claims.clone())).collect(),
            curves: ledger.curves.clone(),
            new_curves: BTreeSet::new(),
            changed_curves: BTreeSet::new(),
            saving_curves: BTreeSet::new(),
            unsaved_rates: Vec::new(),
            ready: Vec::new(),
            live: Vec::new(),
            letters: BTreeMap::new(),
            saves: Vec::new(),
            decisions: VecDeque::new(),
            tasks: 0,
            waiting_contracts: 0,
            closed_contracts: 0,
            records: 0,
        };
        let own = ledger.underlyings().filter(|progress| progress.partition == partition && !progress.is_retired);
        let mut own: Vec<Symbol> = own.map(|progress| progress.underlying).collect();
        own.sort_unstable();
        for underlying in own {
            pipeline.add(underlying, ledger);
        }
        pipeline
    }

    /// Numbers this owner's journals from `term`, which must be far above any earlier owner's, as
    /// the time in milliseconds is. A record that one of those still has on its way then never stands.
    #[must_use]
    pub fn in_term(mut self, term: u64) -> Self {
        self.journal.number_from(term);
        self
    }

    /// Starts a message, whose records follow. `sent` is its Kafka timestamp in milliseconds.
    pub fn begin_message(&mut self, offset: i64, sent: Option<i64>, now: Timestamp) {
        self.repeat_closes(offset);
        if sent != self.arrival.sent || sent.is_none() {
            let sent_at = sent.and_then(|sent| Timestamp::from_millisecond(sent).ok()).map_or(now, |at| at.min(now));
            self.arrival.horizon = sent_at.checked_add(self.rules.closing.future_tolerance).unwrap_or(Timestamp::MAX);
            self.clock.last_sent = self.clock.last_sent.max(sent);
        }
        (self.arrival.position, self.arrival.sent) = (Position::before(offset), sent);
        self.first_offset.get_or_insert(offset);
        self.next_offset = Some(offset + 1);
    }

    /// Gives the message's key. A chain that starts under any key but its name may be a fragment.
    pub fn set_key(&mut self, key: &[u8]) {
        let held = self.key.get_or_insert_default();
        held.clear();
        held.extend_from_slice(&key[..key.len().min(Symbol::MAX_BYTES + 1)]);
    }

    /// Lets it take only so many more names that are new to the ledger.
    pub fn set_room(&mut self, names: usize) {
        self.room = names;
    }

    /// Takes the message's next record.
    pub fn accept(&mut self, record: &Record, ledger: &Ledger) -> Result<(), Refusal> {
        self.arrival.position.index += 1;
        self.records += 1;
        if let Record::Rate(point) = *record {
            return self.accept_rate(point);
        }
        let (arrival, underlying) = (self.arrival, record.underlying());
        let index = match self.index.get(&underlying) {
            Some(&index) => index,
            None => self.admit(underlying, ledger)?,
        };
        self.step(index, |name, rules| match *record {
            Record::Quote(ref quote) => name.accept_quote(quote, arrival, rules),
            Record::EndOfDay { date, revision, .. } => name.accept_marker(date, revision, arrival, rules),
            Record::Dividend { dividend, .. } => name.accept_dividend(dividend, arrival),
            Record::Event { event, cancelled, .. } => name.accept_event(event, cancelled, arrival),
            Record::Refit { date, .. } => name.accept_refit(date, arrival, rules),
            Record::Retire { .. } => {
                name.accept_retirement(arrival);
                Ok(())
            }
            Record::Rate(_) => Ok(()),
        })
    }

    /// The offset to commit: never past an open chain, an unsaved day or an unsent dead letter.
    pub fn safe_offset(&self) -> Option<i64> {
        let pins = self.names.iter().flat_map(|name| {
            (name.open.iter().map(|chain| chain.first.offset)).chain(name.tasks.iter().map(|task| task.pin))
        });
        let pins = pins.chain(self.unsaved_rates.iter().map(|&(.., offset)| offset));
        Some(pins.fold(self.next_offset?.min(self.oldest_letter()), i64::min).max(self.first_offset?))
    }

    pub fn next_offset(&self) -> Option<i64> {
        self.next_offset
    }

    /// How many names it holds.
    pub fn underlyings(&self) -> usize {
        self.names.len()
    }

    pub fn holds(&self, underlying: Symbol) -> bool {
        self.index.contains_key(&underlying)
    }

    /// The number of open chains, and of the contracts in them.
    pub fn open(&self) -> (usize, usize) {
        let chains = self.names.iter().flat_map(|name| &name.open);
        chains.fold((0, 0), |(chains, contracts), chain| (chains + 1, contracts + chain.len()))
    }

    /// The number of contracts in each open chain.
    pub fn open_sizes(&self) -> impl Iterator<Item = usize> {
        self.names.iter().flat_map(|name| &name.open).map(OpenChain::len)
    }

    /// Gives up the open chains of at least `size` contracts, as if they had passed the limit on
    /// one chain, until `excess` contracts are gone. Returns whose they were.
    pub fn shed(&mut self, size: usize, excess: &mut usize) -> Vec<Symbol> {
        let mut shed = Vec::new();
        for name in &mut self.names {
            for chain in &mut name.open {
                if *excess > 0 && chain.len() >= size {
                    *excess = excess.saturating_sub(chain.len());
                    chain.overflow();
                    shed.push(name.progress.underlying);
                }
            }
        }
        shed
    }

    /// How many ticks after the close have joined a chain since this was last asked.
    pub fn take_evening_ticks(&mut self) -> u64 {
        self.names.iter_mut().map(|name| std::mem::take(&mut name.evening_ticks)).sum()
    }

    fn accept_rate(&mut self, point: RatePoint) -> Result<(), Refusal> {
        let Arrival { position, sent, .. } = self.arrival;
        if let Some(number) = self.curves.add(self.partition, SentRate { point, position, sent })? {
            self.new_curves.insert(point.quote_date);
            self.changed_curves.insert(point.quote_date);
            self.unsaved_rates.push((point.quote_date, number, position.offset));
        }
        Ok(())
    }

    fn admit(&mut self, underlying: Symbol, ledger: &Ledger) -> Result<usize, Refusal> {
        if ledger.progress(underlying).is_none() {
            let room = self.room.checked_sub(1).filter(|_| self.names.len() < self.rules.limits.underlyings);
            self.room = room.ok_or(Refusal::TooManyUnderlyings)?;
        }
        Ok(self.add(underlying, ledger))
    }

    fn add(&mut self, underlying: Symbol, ledger: &Ledger) -> usize {
        let blank = Progress::new(underlying, self.partition);
        let (progress, memories) = match ledger.names.get(&underlying).cloned() {
            Some((progress, memories)) if progress.partition == self.partition => (progress, memories),
            Some((progress, memories)) => (progress.placed_like(&blank), memories),
            None => (blank, Memories::default()),
        };
        let mut name = Name::new(self.rules.profile(underlying).clone(), progress, memories);
        name.is_elsewhere = ledger.progress(underlying).is_some_and(|held| held.partition != self.partition);
        self.names.push(name);
        self.index.insert(underlying, self.names.len() - 1);
        self.names.len() - 1
    }

    /// Lets a name act, and accounts for the chain that it starts and the tasks that it queues.
    fn step<T>(&mut self, index: usize, act: impl FnOnce(&mut Name, &Rules) -> T) -> T {
        let name = &mut self.names[index];
        let before = name.tasks.len();
        let result = act(name, &self.rules);
        if name.tasks.len() > before {
            let contracts: usize = name.tasks.range(before..).map(|task| task.size).sum();
            self.tasks += name.tasks.len() - before;
            self.waiting_contracts += contracts;
            self.closed_contracts += contracts;
            self.ready.push(index);
        }
        if let Some(date) = name.started.take() {
            self.claim_if_doubtful(index, date);
        }
        result
    }
}

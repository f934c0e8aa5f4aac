//! One input partition's state machine. It decides; the caller acts and reports back.
//!
//! An underlying's day goes through [`Decision::Fit`], [`Pipeline::published`],
//! [`Decision::Save`] and [`Pipeline::saved`]. Only then may the offset pass its first quote.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

use foldhash::HashMap;
use jiff::Timestamp;

use super::{
    Job, Ledger, Refusal, Rules,
    clock::Clock,
    job::Subject,
    ledger::{Memories, rank},
    name::{Arrival, Name, Work},
    open_chain::OpenChain,
};
use crate::{
    market::{Chain, Symbol},
    surface::Status,
    wire::{
        Record,
        state::{ClockClose, ClockCloses, Position, Progress, StateRecord, Summary},
    },
};

/// The most closes in one state record, which keeps it under half a megabyte.
const MAX_CLOCK_CLOSES: usize = 8_000;

/// Something for the caller to do.
#[derive(Debug)]
pub enum Decision {
    /// Run the job and publish its outputs, then call [`Pipeline::published`].
    Fit(Job),
    /// Dead-letter these quotes, the first of which was at `offset`, then call [`Pipeline::discarded`].
    Discard { chain: Chain, offset: i64 },
    /// Write this to the state topic, then call [`Pipeline::saved`].
    Save(StateRecord),
}

#[derive(Debug)]
pub struct Pipeline {
    rules: Arc<Rules>,
    partition: i32,
    names: Vec<Name>,
    index: HashMap<Symbol, usize>,
    /// Of the record being read.
    arrival: Arrival,
    /// The offset after the last message, once there has been one.
    next_offset: Option<i64>,
    first_offset: Option<i64>,
    clock: Clock,
    /// What the clock has closed, for as long as some underlying's saved state does not show it.
    closes: ClockCloses,
    /// Closes of an earlier process, to be repeated at the same offsets.
    closes_to_repeat: VecDeque<ClockClose>,
    /// Until `closes` is saved nothing is published, as a replay might close elsewhere.
    closes_unsaved: bool,
    /// Names that may have a task to start.
    ready: Vec<usize>,
    /// Unacknowledged dead letters, counted by offset.
    letters: BTreeMap<i64, usize>,
    /// A saved state makes a replay skip the records before it, so it waits for their dead letters.
    saves: Vec<(i64, StateRecord)>,
    decisions: VecDeque<Decision>,
    tasks: usize,
    waiting_contracts: usize,
}

impl Pipeline {
    /// Takes up a partition where the ledger says it was left. Feed it from the committed offset.
    pub fn restore(rules: Arc<Rules>, partition: i32, ledger: &Ledger) -> Self {
        let closes = ledger.closes.get(&partition).cloned();
        let mut closes = closes.unwrap_or(ClockCloses { partition, sequence: 0, closes: Vec::new() });
        closes.closes.sort_by_key(|close| close.offset);
        let mut pipeline = Self {
            rules,
            partition,
            names: Vec::new(),
            index: HashMap::default(),
            arrival: Arrival { position: Position::default(), sent: None, horizon: Timestamp::MAX },
            next_offset: None,
            first_offset: None,
            clock: Clock::default(),
            closes_to_repeat: closes.closes.iter().copied().collect(),
            closes,
            closes_unsaved: false,
            ready: Vec::new(),
            letters: BTreeMap::new(),
            saves: Vec::new(),
            decisions: VecDeque::new(),
            tasks: 0,
            waiting_contracts: 0,
        };
        let own = ledger.underlyings().filter(|progress| progress.partition == partition);
        let mut own: Vec<Symbol> = own.map(|progress| progress.underlying).collect();
        own.sort_unstable();
        for underlying in own {
            pipeline.add(underlying, ledger);
        }
        pipeline
    }

    /// Starts a message, whose records follow. `sent` is its Kafka timestamp in milliseconds.
    pub fn begin_message(&mut self, offset: i64, sent: Option<i64>, now: Timestamp) {
        self.repeat_closes(offset);
        if sent != self.arrival.sent || sent.is_none() {
            let sent_at = sent.and_then(|sent| Timestamp::from_millisecond(sent).ok()).map_or(now, |at| at.min(now));
            self.arrival.horizon = sent_at.checked_add(self.rules.closing.future_tolerance).unwrap_or(Timestamp::MAX);
        }
        (self.arrival.position, self.arrival.sent) = (Position { offset, index: 0 }, sent);
        self.first_offset.get_or_insert(offset);
        self.next_offset = Some(offset + 1);
    }

    /// Takes the message's next record.
    pub fn accept(&mut self, record: &Record, ledger: &Ledger) -> Result<(), Refusal> {
        self.arrival.position.index += 1;
        let (arrival, underlying) = (self.arrival, record.underlying());
        let limit = self.rules.limits.underlyings;
        let index = match self.index.get(&underlying) {
            Some(&index) => index,
            None if self.names.len() >= limit => return Err(Refusal::TooManyUnderlyings { limit }),
            None => self.add(underlying, ledger),
        };
        self.step(index, |name, rules| match *record {
            Record::Quote(ref quote) => name.accept_quote(quote, arrival, rules),
            Record::EndOfDay { date, revision, .. } => name.accept_marker(date, revision, arrival, rules),
            _ => Ok(()),
        })
    }

    /// Lets the clock close what is due. `caught_up` says that the partition has no message waiting.
    pub fn tick(&mut self, now: Timestamp, caught_up: bool) {
        self.names.iter_mut().flat_map(|name| &mut name.open).for_each(OpenChain::settle);
        self.clock.observe(now, self.next_offset, caught_up);
        if !caught_up || self.closes_unsaved {
            return;
        }
        self.repeat_closes(i64::MAX);
        let (names, index) = (&self.names, &self.index);
        self.closes.closes.retain(|close| {
            let tasks = index.get(&close.underlying).map(|&index| &names[index].tasks);
            tasks.is_some_and(|tasks| tasks.front().is_some_and(|task| task.progress.position <= close.position()))
        });

        let before = self.closes.closes.len();
        for index in 0..self.names.len() {
            if self.closes.closes.len() >= MAX_CLOCK_CLOSES {
                break;
            }
            let name = &mut self.names[index];
            let Some((date, discard)) = self.clock.due(name, now, &self.rules.closing) else { continue };
            // With no message read yet, anywhere after the underlying's saved state will do.
            let saved = name.progress.position;
            let offset = self.next_offset.unwrap_or(saved.offset.saturating_add(i64::from(saved.index > 0)));
            let close = ClockClose { underlying: name.underlying(), date, offset, discard };
            self.closes.closes.push(close);
            self.apply_close(close);
        }
        if self.closes.closes.len() > before {
            self.closes.sequence = self.closes.sequence.saturating_add(1);
            self.closes_unsaved = true;
            self.decisions.push_back(Decision::Save(StateRecord::ClockCloses(self.closes.clone())));
        }
    }

    /// The next thing to do. Call it between messages, until it gives nothing.
    pub fn next_decision(&mut self) -> Option<Decision> {
        while self.decisions.is_empty() && !self.closes_unsaved {
            let index = self.ready.pop()?;
            self.start_task(index);
        }
        self.decisions.pop_front()
    }

    /// The outputs of the underlying's job were acknowledged. `memory` is what it left, encoded.
    pub fn published(&mut self, underlying: Symbol, summary: Summary, memory: Arc<[u8]>) {
        self.save(underlying, Some((summary, memory)));
    }

    /// The dead letter of the underlying's discarded chain was acknowledged.
    pub fn discarded(&mut self, underlying: Symbol) {
        self.save(underlying, None);
    }

    /// The state record was acknowledged.
    pub fn saved(&mut self, record: &StateRecord) {
        match record {
            StateRecord::ClockCloses(_) => self.closes_unsaved = false,
            StateRecord::Underlying { progress, .. } => {
                if let Some(&index) = self.index.get(&progress.underlying) {
                    self.end_task(index);
                }
            }
        }
    }

    /// A dead letter about the message at `offset` is on its way.
    pub fn letter_sent(&mut self, offset: i64) {
        *self.letters.entry(offset).or_default() += 1;
    }

    pub fn letter_acknowledged(&mut self, offset: i64) {
        if let Some(count) = self.letters.remove(&offset).filter(|&count| count > 1) {
            self.letters.insert(offset, count - 1);
        }
        let oldest = self.oldest_letter();
        let clear = self.saves.extract_if(.., |(offset, _)| *offset < oldest);
        self.decisions.extend(clear.map(|(_, record)| Decision::Save(record)));
    }

    /// The ledger has news of `underlying`. If another partition has taken it further, this one
    /// stops carrying it; or, if its next day is open here, starts that day from the other's θ.
    pub fn notice(&mut self, underlying: Symbol, ledger: &Ledger) {
        let (Some(&index), Some((newest, memories))) = (self.index.get(&underlying), ledger.names.get(&underlying))
        else {
            return;
        };
        let name = &mut self.names[index];
        let behind = |date| newest.days.last().is_some_and(|day| day.date >= date);
        if newest.partition == self.partition
            || rank(newest) <= rank(&name.progress)
            || !name.tasks.is_empty()
            || name.open.iter().any(|chain| behind(chain.date))
        {
            return;
        }
        let Progress { partition, position, last_sent, .. } = name.progress;
        let open = std::mem::take(&mut name.progress.open);
        name.progress = Progress { partition, position, last_sent, open, ..newest.clone() };
        (name.memories, name.is_elsewhere) = (memories.clone(), true);
    }

    /// The offset to commit: never past an open chain, an unsaved day or an unsent dead letter.
    pub fn safe_offset(&self) -> Option<i64> {
        let pins = self.names.iter().flat_map(|name| {
            (name.open.iter().map(|chain| chain.first.offset)).chain(name.tasks.iter().map(|task| task.pin))
        });
        Some(pins.fold(self.next_offset?.min(self.oldest_letter()), i64::min).max(self.first_offset?))
    }

    pub fn next_offset(&self) -> Option<i64> {
        self.next_offset
    }

    /// Days that are closed but not yet published and saved.
    pub fn pending_chains(&self) -> usize {
        self.tasks
    }

    /// Whether everything decided so far has been acknowledged.
    pub fn is_idle(&self) -> bool {
        self.tasks == 0 && self.letters.is_empty() && !self.closes_unsaved
    }

    /// Contracts in closed chains that wait for an earlier day of their underlying. They grow
    /// when history is read faster than it is fitted, which a market's close never does.
    pub fn waiting_contracts(&self) -> usize {
        self.waiting_contracts
    }

    /// The number of open chains, and of the contracts in them.
    pub fn open(&self) -> (usize, usize) {
        let chains = self.names.iter().flat_map(|name| &name.open);
        chains.fold((0, 0), |(chains, contracts), chain| (chains + 1, contracts + chain.len()))
    }

    fn add(&mut self, underlying: Symbol, ledger: &Ledger) -> usize {
        let blank = Progress::new(underlying, self.partition);
        let (progress, memories) = match ledger.names.get(&underlying).cloned() {
            Some((progress, memories)) if progress.partition == self.partition => (progress, memories),
            // Another partition's θ is as good here, but its offsets mean nothing.
            Some((progress, memories)) => {
                let Progress { partition, position, last_sent, open, .. } = blank;
                (Progress { partition, position, last_sent, open, ..progress }, memories)
            }
            None => (blank, Memories::default()),
        };
        let mut name = Name::new(self.rules.profile(underlying).clone(), progress, memories);
        name.is_elsewhere = ledger.progress(underlying).is_some_and(|held| held.partition != self.partition);
        self.names.push(name);
        self.index.insert(underlying, self.names.len() - 1);
        self.names.len() - 1
    }

    /// Lets a name act, and accounts for the tasks that it queues.
    fn step<T>(&mut self, index: usize, act: impl FnOnce(&mut Name, &Rules) -> T) -> T {
        let name = &mut self.names[index];
        let before = name.tasks.len();
        let result = act(name, &self.rules);
        if name.tasks.len() > before {
            self.tasks += name.tasks.len() - before;
            self.waiting_contracts +=
                name.tasks.range(before..).flat_map(|task| &task.work).map(Work::size).sum::<usize>();
            self.ready.push(index);
        }
        result
    }

    fn repeat_closes(&mut self, offset: i64) {
        while let Some(close) = self.closes_to_repeat.pop_front_if(|close| close.offset <= offset) {
            self.apply_close(close);
        }
    }

    fn apply_close(&mut self, close: ClockClose) {
        let Some(&index) = self.index.get(&close.underlying) else { return };
        self.step(index, |name, rules| match close.discard {
            _ if name.has_replayed(close.position()) => {}
            true => name.discard(close.date, close.position()),
            false => name.end_day(close.date, close.position(), rules),
        });
    }

    fn start_task(&mut self, index: usize) {
        let name = &mut self.names[index];
        let Some(work) = name.tasks.front_mut().and_then(|task| task.work.take()) else { return };
        self.waiting_contracts -= work.size();
        let underlying = name.underlying();
        let (subject, from) = match work {
            Work::Discard(chain) => {
                let offset = chain.first.offset;
                return self.decisions.push_back(Decision::Discard { chain: chain.into_chain(underlying), offset });
            }
            Work::Carry { .. } if name.has_failed() => return self.save(underlying, None),
            Work::Carry { date, from } => (Subject::Silence(date), from),
            Work::Fit { chain, from } => (Subject::Quotes(Box::new(chain)), from),
        };
        let memory = from.and_then(|slot| name.memories.get(slot).cloned());
        self.decisions.push_back(Decision::Fit(Job { underlying, subject, memory, rules: self.rules.clone() }));
    }

    fn save(&mut self, underlying: Symbol, result: Option<(Summary, Arc<[u8]>)>) {
        let Some(name) = self.index.get(&underlying).map(|&index| &mut self.names[index]) else { return };
        let Some(task) = name.tasks.front() else { return };
        let (summary, memory) = result.unzip();
        let live = &mut name.progress;
        live.sequence = live.sequence.saturating_add(1);
        if let Some(summary) = summary {
            if summary.status == Status::Fresh {
                live.last_fresh = live.last_fresh.max(Some(summary.date));
            }
            if task.progress.published_through == Some(summary.date) {
                live.latest = Some(summary);
            }
        }
        let Progress { sequence, latest, last_fresh, .. } = *live;
        let progress = Progress { sequence, latest, last_fresh, ..task.progress.clone() };
        let memory = task.slot.zip(memory);
        if let Some((slot, memory)) = &memory {
            name.memories.set(*slot, sequence, memory.clone());
        }
        let (offset, record) = (progress.position.offset, StateRecord::Underlying { progress, memory });
        if offset < self.oldest_letter() {
            self.decisions.push_back(Decision::Save(record));
        } else {
            self.saves.push((offset, record));
        }
    }

    fn end_task(&mut self, index: usize) {
        if self.names[index].tasks.pop_front().is_some() {
            self.tasks -= 1;
            self.ready.push(index);
        }
    }

    fn oldest_letter(&self) -> i64 {
        self.letters.first_key_value().map_or(i64::MAX, |(&offset, _)| offset)
    }
}

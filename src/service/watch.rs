//! Asks where the owned input partitions end. That gives the backlog, also while reading is
//! paused, and shows which of them can be reached.

use std::{collections::BTreeMap, sync::mpsc::Sender, thread, time::Duration};

use rdkafka::{Offset, error::KafkaResult};

use super::{
    Error, Shared,
    client::Probe,
    events::{Ends, Event},
};

/// With more threads than this, partitions are asked about in groups.
const MOST_THREADS: usize = 64;

pub(super) struct Watch {
    /// Sees as far as the consumer does.
    committed: Probe,
    /// Sees into open transactions.
    uncommitted: Probe,
}

impl Watch {
    pub fn new(shared: &Shared) -> Result<Self, Error> {
        let mut connection = shared.settings.connection.clone();
        let committed = Probe::new(&connection)?;
        connection.set("isolation.level".into(), "read_uncommitted".into());
        Ok(Self { committed, uncommitted: Probe::new(&connection)? })
    }

    pub fn run(&self, shared: &Shared, events: &Sender<Event>) {
        let mut is_whole = true;
        while !shared.stop.is_set() {
            let partitions: Vec<i32> = shared.status().partitions.into_keys().collect();
            let together = (is_whole || partitions.len() < 2).then(|| self.ends(&shared.input, &partitions));
            let ends = match together {
                Some(ends) if ends.is_ok() || partitions.len() < 2 => ends,
                _ => self.ends_apart(&shared.input, &partitions),
            };
            is_whole = ends.as_ref().is_ok_and(|ends| ends.len() == partitions.len());
            events.send(Event::InputEnds(ends)).ok();
            shared.metrics.upkeep();
            thread::sleep(Duration::from_secs(1));
        }
    }

    fn ends(&self, topic: &str, partitions: &[i32]) -> KafkaResult<BTreeMap<i32, Ends>> {
        let written = self.uncommitted.offsets(topic, partitions, Offset::End)?;
        let readable = self.committed.offsets(topic, partitions, Offset::End)?;
        let both = |(partition, written)| Some((partition, Ends { written, readable: *readable.get(&partition)? }));
        Ok(written.into_iter().filter_map(both).collect())
    }

    /// One partition without a leader fails a question about all of them, and must not stop the others' clocks.
    fn ends_apart(&self, topic: &str, partitions: &[i32]) -> KafkaResult<BTreeMap<i32, Ends>> {
        let answers: Vec<_> = thread::scope(|scope| {
            let groups = partitions.chunks(partitions.len().div_ceil(MOST_THREADS));
            let asked: Vec<_> = groups.map(|group| scope.spawn(move || self.ends(topic, group))).collect();
            asked.into_iter().filter_map(|asked| asked.join().ok()).collect()
        });
        match answers.first() {
            Some(Err(error)) if answers.iter().all(Result::is_err) => Err(error.clone()),
            _ => Ok(answers.into_iter().flatten().flatten().collect()),
        }
    }
}

//! Live surfaces: open chains fitted at an interval, on threads of their own, while no close is waiting.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use crate::{
    pool::{Workers, default_threads},
    service::{Shared, partition::Partition, publisher::Publisher, settings::Extra},
};

/// Enough to keep a thread busy while earlier surfaces are acknowledged, and done within milliseconds of a close.
const IN_FLIGHT_PER_THREAD: usize = 32;

pub(super) struct Live {
    shared: Arc<Shared>,
    workers: Workers<()>,
    interval: Duration,
    began: Instant,
    /// Surfaces being fitted or sent.
    pub in_flight: usize,
    most: usize,
}

impl Live {
    pub fn new(interval: Duration, publisher: Publisher) -> Self {
        let shared = publisher.shared.clone();
        let workers = Workers::new(shared.options.threads, shared.options.fitter, move |(), fitted| {
            publisher.publish_live(&fitted)
        });
        let most = IN_FLIGHT_PER_THREAD * shared.options.threads.min(default_threads()).get();
        Self { shared, workers, interval, began: Instant::now(), in_flight: 0, most }
    }

    pub fn is_idle(&self) -> bool {
        self.in_flight == 0
    }

    pub fn step(&mut self, partitions: &mut BTreeMap<i32, Partition>) {
        self.workers.abandon_overdue();
        let mut pipelines: Vec<_> = partitions.values_mut().flat_map(|partition| &mut partition.pipeline).collect();
        if self.began.elapsed() >= self.interval {
            self.began = Instant::now();
            if self.shared.extra(Extra::Live).is_some() {
                pipelines.iter_mut().for_each(|pipeline| pipeline.begin_live_round());
            }
        }
        if pipelines.iter().any(|pipeline| pipeline.pending_chains() > 0) {
            return;
        }
        // A job from each partition in turn, so that none starves when a round outlasts the interval.
        let mut jobs = Vec::new();
        while self.in_flight + jobs.len() < self.most && !pipelines.is_empty() {
            pipelines.retain_mut(|pipeline| pipeline.next_live_job().map(|job| jobs.push(((), job))).is_some());
        }
        if !jobs.is_empty() {
            self.in_flight += jobs.len();
            self.workers.submit(jobs);
        }
    }
}

//! The threads that run jobs: the biggest first, and none for longer than its deadline.

use std::{
    cmp::Reverse,
    collections::BTreeMap,
    num::NonZero,
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    thread,
    time::Instant,
};

use crate::{
    pipeline::{Fitted, Fitter, Job},
    surface::Cause,
};

/// More threads fit no faster, and a slip in a setting could use up all that the system has.
const MOST_THREADS_PER_CORE: usize = 4;

/// One thread per core that the process may use, which heeds a container's CPU limit.
pub fn default_threads() -> NonZero<usize> {
    thread::available_parallelism().unwrap_or(NonZero::<usize>::MIN)
}

/// A pool whose jobs each carry a tag, which comes back with the result.
pub struct Workers<Tag> {
    shared: Arc<Shared<Tag>>,
}

struct Shared<Tag> {
    state: Mutex<State<Tag>>,
    wake: Condvar,
    fitter: Fitter,
    deliver: Box<dyn Fn(Tag, Fitted) + Send + Sync>,
}

struct State<Tag> {
    /// By size, then by number. The last surface is out soonest if the big chains start first.
    queue: BTreeMap<(Reverse<usize>, u64), (Tag, Job)>,
    /// By number: the deadline, and the job to run in its place then.
    running: BTreeMap<u64, (Option<Instant>, Tag, Job)>,
    submitted: u64,
    closed: bool,
}

impl<Tag: Send + 'static> Workers<Tag> {
    /// Starts the threads. They call `deliver` with each result, so it may do the encoding too.
    pub fn new(threads: NonZero<usize>, fitter: Fitter, deliver: impl Fn(Tag, Fitted) + Send + Sync + 'static) -> Self {
        let state = Mutex::new(State { queue: BTreeMap::new(), running: BTreeMap::new(), submitted: 0, closed: false });
        let workers =
            Self { shared: Arc::new(Shared { state, wake: Condvar::new(), fitter, deliver: Box::new(deliver) }) };
        (0..threads.get().min(MOST_THREADS_PER_CORE * default_threads().get())).for_each(|_| workers.spawn());
        workers
    }

    pub fn submit(&self, jobs: impl IntoIterator<Item = (Tag, Job)>) {
        let mut state = self.shared.lock();
        for (tag, job) in jobs {
            state.submitted += 1;
            let key = (Reverse(job.size()), state.submitted);
            state.queue.insert(key, (tag, job));
        }
        self.shared.wake.notify_all();
    }

    /// Drops the unstarted jobs whose tags are no longer wanted.
    pub fn cancel(&self, is_unwanted: impl Fn(&Tag) -> bool) {
        self.shared.lock().queue.retain(|_, (tag, _)| !is_unwanted(tag));
    }

    /// Gives up the fits that are past their deadline, and carries their days. A thread cannot be
    /// stopped, so it is left to end by itself and a new one takes its place.
    pub fn abandon_overdue(&self) {
        let now = Instant::now();
        let is_overdue = |deadline: Option<Instant>| deadline.is_some_and(|deadline| deadline <= now);
        let overdue: Vec<_> = self.shared.lock().running.extract_if(.., |_, job| is_overdue(job.0)).collect();
        for (_, (_, tag, substitute)) in overdue {
            self.spawn();
            (self.shared.deliver)(tag, substitute.run(self.shared.fitter));
        }
    }

    fn spawn(&self) {
        let shared = self.shared.clone();
        if let Err(error) = thread::Builder::new().name("fit".into()).spawn(move || shared.work()) {
            tracing::error!(%error, "cannot start a fitting thread");
        }
    }
}

impl<Tag> Shared<Tag> {
    fn lock(&self) -> MutexGuard<'_, State<Tag>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn work(&self) {
        while let Some((number, job)) = self.next_job() {
            let fitted = job.run(self.fitter);
            let Some((_, tag, _)) = self.lock().running.remove(&number) else { return };
            (self.deliver)(tag, fitted);
        }
    }

    fn next_job(&self) -> Option<(u64, Job)> {
        let waiting = self.wake.wait_while(self.lock(), |state| state.queue.is_empty() && !state.closed);
        let mut state = waiting.unwrap_or_else(PoisonError::into_inner);
        let ((_, number), (tag, job)) = state.queue.pop_first()?;
        state.running.insert(number, (Instant::now().checked_add(job.timeout()), tag, job.abandoned(Cause::TimedOut)));
        Some((number, job))
    }
}

impl<Tag> Drop for Workers<Tag> {
    fn drop(&mut self) {
        let mut state = self.shared.lock();
        state.closed = true;
        state.queue.clear();
        self.shared.wake.notify_all();
    }
}

//! Inequalities inside a least-squares step, by a primal-dual interior-point method.
//!
//! Quotes make some directions a hundred million times stiffer than others, so no one penalty
//! weight suits every condition, and an active set chatters. Here each condition near its bound
//! has a slack and a multiplier, whose ratio finds its own weight in a few steps. Each is kept
//! positive on its own, so one awkward expiry does not shorten the step of all the others.

use ndarray::Array2;

use super::system::{Row, System};

/// The product of slack and multiplier that is aimed at: the weight of a logarithmic barrier,
/// against a loss in which one noisy quote counts about one.
const BARRIER: f64 = 0.02;

/// A condition is watched from when it comes this near its bound, until it is `RELEASE` away.
const WATCH: f64 = 0.05;
const RELEASE: f64 = 0.2;

/// The least slack with which a condition starts.
const FIRST_SLACK: f64 = 0.02;

/// The multiplier with which a condition starts if it is already broken.
const FIRST_FORCE: f64 = 3.0;

/// In one step a slack or a multiplier falls to no less than this share of itself.
const SHRINK: f64 = 0.1;

/// The largest weight, which keeps the equations well conditioned.
const MOST_WEIGHT: f64 = 1e9;

/// The gradient of a condition: in one block, or in that block and the next.
pub(super) type Gradient = (Row<4>, Option<Row<4>>);

#[derive(Debug, Clone, Copy)]
struct Watched {
    /// Its place in the order in which conditions are required.
    id: u32,
    block: usize,
    gradient: Gradient,
    value: f64,
    slack: f64,
    multiplier: f64,
}

impl Watched {
    fn can_move(&self, system: &System) -> bool {
        system.is_awake(self.block) || (self.gradient.1.is_some() && system.is_awake(self.block + 1))
    }
}

/// The conditions of one expiry: its own, and those between it and the one before.
#[derive(Debug, Clone, Default)]
pub(super) struct Barrier {
    watched: Vec<Watched>,
    /// Those of the step before that are still to be met in this one, last first.
    waiting: Vec<Watched>,
    next_id: u32,
    /// The least value required since the step began.
    pub worst: f64,
}

impl Barrier {
    /// Starts a step. Its conditions must be required in the same order as the last step's.
    pub fn begin(&mut self) {
        self.waiting.clear();
        self.waiting.extend(self.watched.drain(..).rev());
        (self.next_id, self.worst) = (0, f64::INFINITY);
    }

    /// Requires `value`, whose natural size is about one, to be positive.
    #[inline(always)]
    pub fn require(&mut self, block: usize, value: f64, gradient: impl FnOnce() -> Gradient) {
        self.next_id += 1;
        if value < RELEASE {
            self.watch(block, value, gradient);
        }
    }

    fn watch(&mut self, block: usize, value: f64, gradient: impl FnOnce() -> Gradient) {
        let id = self.next_id;
        self.worst = self.worst.min(value);
        while self.waiting.pop_if(|known| known.id < id).is_some() {}
        let (slack, multiplier) = match self.waiting.pop_if(|known| known.id == id) {
            Some(known) => (known.slack, known.multiplier),
            None if value < WATCH => {
                let slack = value.max(FIRST_SLACK);
                (slack, BARRIER / slack + FIRST_FORCE * (-value).clamp(0.0, FIRST_SLACK) / FIRST_SLACK)
            }
            None => return,
        };
        self.watched.push(Watched { id, block, gradient: gradient(), value, slack, multiplier });
    }

    /// Adds the watched conditions to a step's equations.
    pub fn add(&self, system: &mut System) {
        for condition in &self.watched {
            if !condition.can_move(system) {
                continue;
            }
            let Watched { block, gradient, value, slack, multiplier, .. } = *condition;
            let (shortfall, weight) = (value - slack - BARRIER / multiplier, multiplier / slack);
            match gradient {
                (row, None) => system.add(block, row, shortfall, weight),
                (row, Some(next)) => system.add_across(block, [row, next], shortfall, weight),
            }
        }
    }

    /// Moves the slacks and multipliers along with the solved `step`.
    pub fn follow(&mut self, step: &Array2<f64>, system: &System) {
        let change = |block: usize, row: Row<4>| step.row(block).to_slice().map_or(0.0, |step| row.dot(step));
        for condition in self.watched.iter_mut().filter(|condition| condition.can_move(system)) {
            let Watched { block, gradient: (row, next), value, slack, multiplier, .. } = *condition;
            let reached = value + change(block, row) + next.map_or(0.0, |next| change(block + 1, next));
            condition.multiplier =
                ((BARRIER - multiplier * (reached - slack)) / slack).max(SHRINK * multiplier).max(1e-3 * BARRIER);
            condition.slack = reached.max(SHRINK * slack).max(condition.multiplier / MOST_WEIGHT);
        }
    }
}

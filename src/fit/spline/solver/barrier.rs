//! Inequalities inside a least-squares step, by a primal-dual interior-point method.
//!
//! Quotes make some directions a hundred million times stiffer than others, so no one penalty
//! weight suits every condition, and an active set chatters. Here each condition near its bound
//! has a slack and a multiplier, whose ratio finds its own weight in a few steps. Each is kept
//! positive on its own, so one awkward expiry does not shorten the step of all the others.
//! A condition with a price is elastic: its multiplier stops at that price, and the quotes then have their way.

use ndarray::Array2;

use crate::fit::{
    spline::{
        objective::{Conditions, Gradient},
        system::{Row, System},
    },
    tuning::{
        barrier::{BARRIER, BREACH, ELASTIC_BREACH, FIRST_FORCE, FIRST_SLACK, MOST_WEIGHT, RELEASE, SHRINK, WATCH},
        conditions::MARGIN,
    },
};

#[derive(Debug, Clone, Copy)]
struct Watched {
    /// Its place in the order in which conditions are required.
    id: u32,
    block: usize,
    gradient: Gradient,
    value: f64,
    price: f64,
    slack: f64,
    multiplier: f64,
}

impl Watched {
    /// The value and weight of the square that stands for it in a step.
    fn square(&self) -> (f64, f64) {
        let weight = self.multiplier / self.slack;
        ((self.value - self.slack - BARRIER / self.multiplier).max(-self.price / weight), weight)
    }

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
    /// Whether a condition required since the step began is broken, and has not given way.
    pub is_in_breach: bool,
}

impl Barrier {
    /// Starts a step. Its conditions must be required in the same order as the last step's.
    pub fn begin(&mut self) {
        self.waiting.clear();
        self.waiting.extend(self.watched.drain(..).rev());
        (self.next_id, self.is_in_breach) = (0, false);
    }

    fn watch(&mut self, block: usize, value: f64, price: f64, gradient: impl FnOnce() -> Gradient) {
        let id = self.next_id;
        while self.waiting.pop_if(|known| known.id < id).is_some() {}
        let (slack, multiplier) = match self.waiting.pop_if(|known| known.id == id) {
            Some(known) => (known.slack, known.multiplier),
            // An elastic condition that holds is left alone, as every smile is near such a bound at its peak.
            None if value < if price.is_finite() { 0.0 } else { WATCH } => {
                let slack = value.max(FIRST_SLACK);
                (slack, BARRIER / slack + FIRST_FORCE * (-value).clamp(0.0, FIRST_SLACK) / FIRST_SLACK)
            }
            None => return,
        };
        let breach = if price.is_finite() { ELASTIC_BREACH } else { BREACH * MARGIN };
        self.is_in_breach |= value < -breach && multiplier < 0.5 * price;
        self.watched.push(Watched { id, block, gradient: gradient(), value, price, slack, multiplier });
    }

    /// Adds the watched conditions to a step's equations.
    pub fn add(&self, system: &mut System) {
        for condition in &self.watched {
            if !condition.can_move(system) {
                continue;
            }
            let (block, (shortfall, weight)) = (condition.block, condition.square());
            match condition.gradient {
                (row, None) => system.add(block, row, shortfall, weight),
                (row, Some(next)) => system.add_across(block, [row, next], shortfall, weight),
            }
        }
    }

    /// Moves the slacks and multipliers along with the solved `step`.
    pub fn follow(&mut self, step: &Array2<f64>, system: &System) {
        let change = |block: usize, row: Row<4>| step.row(block).to_slice().map_or(0.0, |step| row.dot(step));
        for condition in self.watched.iter_mut().filter(|condition| condition.can_move(system)) {
            let Watched { block, gradient: (row, next), value, price, slack, multiplier, .. } = *condition;
            let gain = change(block, row) + next.map_or(0.0, |next| change(block + 1, next));
            let ((shortfall, weight), reached) = (condition.square(), value + gain);
            let force = (-weight * (shortfall + gain)).max(SHRINK * multiplier).max(1e-3 * BARRIER).min(price);
            condition.slack = reached.max(SHRINK * slack).max(force / MOST_WEIGHT).max(-reached * force / price);
            condition.multiplier = force;
        }
    }
}

impl Conditions for Barrier {
    #[inline(always)]
    fn require(&mut self, expiry: usize, value: f64, price: f64, gradient: impl FnOnce() -> Gradient) {
        self.next_id += 1;
        if value < RELEASE && price > 0.0 {
            self.watch(expiry, value, price, gradient);
        }
    }
}

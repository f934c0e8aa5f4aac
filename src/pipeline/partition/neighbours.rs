//! What a partition learns from the others: a name that has moved, one that is split, and rates.
//!
//! A partition claims a day when its chain starts under a key other than its name, or away from
//! the name's last partition. One that has the same day answers with a claim of its own.

use jiff::civil::Date;

use super::Pipeline;
use crate::{
    market::Symbol,
    pipeline::{Ledger, News, ledger::rank, name::Work},
    wire::state::Claim,
};

impl Pipeline {
    /// Takes in what has changed in the ledger.
    pub fn notice(&mut self, news: News, ledger: &Ledger) {
        match news {
            News::Underlying(underlying) => self.follow(underlying, ledger),
            News::Journal(other) if other != self.partition => self.answer_claims(other, ledger),
            News::Journal(_) => {}
            News::Curve(date, other) => {
                if let Some(curve) = ledger.curves.get(date, other) {
                    self.curves.set(curve.clone());
                }
            }
        }
    }

    pub(super) fn claim_if_doubtful(&mut self, index: usize, date: Date) {
        let name = &mut self.names[index];
        let underlying = name.underlying();
        let is_miskeyed = self.key.as_ref().is_some_and(|key| key != underlying.as_str().as_bytes());
        if let Some(chain) = name.open.iter_mut().find(|chain| chain.date == date) {
            let claim = chain.claim(underlying);
            chain.is_doubtful = is_miskeyed || name.is_elsewhere;
            if chain.is_doubtful || self.their_claims.values().any(|claims| claims.contains(&claim)) {
                self.journal.add_claim(claim);
            }
        }
    }

    /// Whether another partition has quotes of the same round, or two had when the day first closed.
    pub(super) fn is_contested(&self, claim: Claim) -> bool {
        let others = |claim| self.their_claims.values().filter(|claims| claims.contains(&claim)).count();
        let first = Claim { round: 0, ..claim };
        others(claim) > 0 || others(first) + usize::from(self.journal.has_claimed(&first)) > 1
    }

    fn answer_claims(&mut self, other: i32, ledger: &Ledger) {
        let Some((_, claims)) = ledger.journals.get(&other) else { return };
        for name in self.names.iter().filter(|_| !claims.is_empty()) {
            let closed = name.tasks.iter().filter_map(|task| match &task.work {
                Some(Work::Fit { chain, .. }) => Some(&**chain),
                _ => None,
            });
            let own = name.open.iter().chain(closed).map(|chain| chain.claim(name.underlying()));
            own.filter(|claim| claims.contains(claim)).for_each(|claim| self.journal.add_claim(claim));
        }
        self.their_claims.insert(other, claims.clone());
    }

    /// If another partition has taken the name further, this one stops carrying it. Its next day,
    /// if open here, then starts from the other's θ, and more quotes of the same day amend it.
    fn follow(&mut self, underlying: Symbol, ledger: &Ledger) {
        let (Some(&index), Some((newest, memories))) = (self.index.get(&underlying), ledger.names.get(&underlying))
        else {
            return;
        };
        let name = &mut self.names[index];
        let is_passed = |date| newest.days.last().is_some_and(|day| day.date > date);
        if newest.partition == self.partition {
            return;
        }
        if !name.tasks.is_empty() {
            name.contest(newest);
        } else if rank(newest) > rank(&name.progress) && !name.open.iter().any(|chain| is_passed(chain.date)) {
            name.adopt(newest.placed_like(&name.progress), memories.clone());
            name.is_elsewhere = true;
        }
    }
}

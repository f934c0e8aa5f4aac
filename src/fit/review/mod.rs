//! The last stage: is the chain as a whole what it claims to be?
//!
//! A feed that froze, was cut short or carries another name's quotes is smooth, so no residual shows it. These checks
//! hold the chain against itself and against yesterday. Each gives the cause of a surface that is not fresh.

mod itself;
mod misses;
mod overnight;

pub(super) use itself::{is_outage, unfittable};
use misses::Misses;
pub(super) use misses::misses;

use super::{Settings, carry::Carry, fitted::Fitted, screen::Screened};
use crate::{
    market::Market,
    surface::{Cause, Surface},
};

/// A fitted day, and what came before it.
pub(super) struct Review<'a> {
    pub chain: &'a Screened,
    pub carry: &'a Carry,
    pub fitted: &'a Fitted,
    pub misses: &'a [Misses],
    pub surface: &'a Surface,
    /// The last fresh surface, and a degraded one since, if they are young enough to count.
    pub fresh: Option<&'a Surface>,
    pub degraded: Option<&'a Surface>,
    pub market: &'a Market,
    pub settings: &'a Settings,
}

type Check<'a> = fn(&Review<'a>) -> bool;

impl<'a> Review<'a> {
    /// Why the surface is not fresh, the likeliest root of the trouble first. A time before the close comes last, so
    /// that it is the cause only of a surface that is otherwise sound.
    pub fn doubt(&self) -> Option<Cause> {
        let checks: [(Check<'a>, Cause); 14] = [
            (Self::is_thin, Cause::ThinMarket),
            (Self::repeats_much, Cause::RepeatedQuotes),
            (Self::stopped_much, Cause::StoppedQuotes),
            (Self::contradicts_its_spot, Cause::SpotMismatch),
            (Self::outgrows_money, Cause::SpotMismatch),
            (Self::has_too_many_outliers, Cause::TooManyOutliers),
            (|review| review.fitted.stiffened, Cause::Arbitrage),
            (Self::jumped, Cause::UnexplainedJump),
            (Self::has_shifted_expiries, Cause::ShiftedExpiries),
            (Self::has_shifted_strikes, Cause::SpotMismatch),
            (Self::lost_contracts, Cause::LostContracts),
            (Self::fits_poorly, Cause::PoorFit),
            (Self::fits_worse, Cause::PoorFit),
            (Self::ends_before_the_close, Cause::BeforeClose),
        ];
        checks.into_iter().find_map(|(holds, cause)| holds(self).then_some(cause))
    }
}

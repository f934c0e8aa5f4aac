//! Quotes, contracts, calendars and option prices.
//!
//! Throughout the crate a volatility is annual, 0.2 for 20%; a rate is continuously
//! compounded; and time is in years, ACT/365 between instants.

pub(crate) mod american;
pub(crate) mod black;
mod calendar;
mod conventions;
pub(crate) mod lanes;
mod listing;
mod quote;
mod reference;
pub(crate) mod rough;
mod standard;
mod symbol;
mod us_holidays;
pub(crate) mod vector;

pub use calendar::Calendar;
pub(crate) use calendar::{instant, years_between};
pub use conventions::Market;
#[cfg(feature = "files")]
pub(crate) use conventions::calendar_of;
pub(crate) use listing::{Listing, Settlement, is_adjusted, standard_name};
#[cfg(feature = "files")]
pub(crate) use listing::{RootTerms, names_of, underlying_of};
pub use quote::{Chain, Contract, ExerciseStyle, OptionType, Price, Quote, QuoteTime, UnderlyingKind};
pub(crate) use reference::RateCurve;
pub use reference::{Dividend, Event, RatePoint, When};
pub use symbol::{InvalidSymbol, Symbol};

/// A list that is nearly always short, and then needs no allocation.
pub(crate) type Few<T> = smallvec::SmallVec<[T; 32]>;

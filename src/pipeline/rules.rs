//! What the user has decided: each underlying's conventions, when chains close, and the limits.

use std::{sync::Arc, time::Duration};

use foldhash::HashMap;
use jiff::{SignedDuration, civil::Date};
use serde::{Deserialize, Deserializer, de::Error};

use crate::{
    fit::Settings,
    market::{Market, QuoteTime, Symbol, names_of},
    surface::Status,
    wire::{self, Record, state::Progress},
};

/// How one underlying is read and fitted.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Profile {
    pub market: Market,
    pub settings: Settings,
}

/// Everything that a result depends on, apart from the quotes.
#[derive(Debug, Clone, Default)]
pub struct Rules {
    /// For every underlying not in `profiles`.
    pub default_profile: Arc<Profile>,
    pub profiles: HashMap<Symbol, Arc<Profile>>,
    pub closing: Closing,
    pub limits: Limits,
    /// Whether the feed comes through the regrouping topic, where a marker may overtake quotes.
    pub regroup: bool,
    /// Whether the quotes are files and not a feed. No chain is then kept for amendments, and a
    /// snapshot taken on a closed day is believed where the trading day before it has none.
    pub is_history: bool,
}

impl Rules {
    pub fn profile(&self, underlying: Symbol) -> &Arc<Profile> {
        names_of(underlying).find_map(|name| self.profiles.get(&name)).unwrap_or(&self.default_profile)
    }

    /// The day, at the underlying's exchange, that a quote or marker belongs to.
    pub fn trading_date(&self, record: &Record) -> Option<Date> {
        match *record {
            Record::EndOfDay { date, .. } => Some(date),
            Record::Quote(ref quote) => Some(match quote.time {
                QuoteTime::Close(date) => date,
                QuoteTime::At(instant) => self.profile(quote.underlying).market.calendar.date_at(instant),
            }),
            _ => None,
        }
    }
}

/// When a chain closes without a marker, and which days are still accepted.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Closing {
    /// How long after the close a chain waits for stragglers.
    #[serde(deserialize_with = "duration")]
    pub grace: Duration,
    /// How long a partition must have been silent before the clock closes its chains.
    #[serde(deserialize_with = "duration")]
    pub quiet: Duration,
    /// How far a record's day may start after its message was sent.
    #[serde(deserialize_with = "duration")]
    pub future_tolerance: Duration,
    /// How many of an underlying's latest days can be restated. Each costs one θ of state.
    pub restatable_days: usize,
    /// How often late quotes and corrections may amend one day.
    pub amendments: u32,
    /// How long a chain waits for word from other partitions, if they may have a part of it.
    #[serde(deserialize_with = "duration")]
    pub settle: Duration,
    /// How long a name may be silent before it is retired.
    #[serde(deserialize_with = "duration")]
    pub retire_after: Duration,
}

impl Closing {
    /// A name that has only ever failed is most likely junk. This outlasts a long weekend.
    const RETIRE_JUNK_AFTER: Duration = Duration::from_hours(4 * 24);

    /// Whether a name has been silent for so long, at `now` in milliseconds, that it can be given up.
    pub(super) fn has_expired(&self, progress: &Progress, now: i64) -> bool {
        let has_failed = progress.latest.as_ref().map_or(progress.is_retired, |latest| latest.status == Status::Failed);
        let is_junk = has_failed && progress.last_fresh.is_none();
        let wait = if is_junk { self.retire_after.min(Self::RETIRE_JUNK_AFTER) } else { self.retire_after };
        let silence = progress.last_sent.and_then(|sent| u64::try_from(now.saturating_sub(sent)).ok());
        silence.is_some_and(|silence| Duration::from_millis(silence) >= wait)
    }
}

impl Default for Closing {
    fn default() -> Self {
        Self {
            grace: Duration::from_mins(15),
            quiet: Duration::from_secs(30),
            future_tolerance: Duration::from_hours(6),
            restatable_days: 5,
            amendments: 10,
            settle: Duration::from_secs(2),
            retire_after: Duration::from_hours(30 * 24),
        }
    }
}

/// Bounds on what input can make the process hold. Each is well above real use.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// One message, before and after decompression.
    pub message_bytes: usize,
    /// Quotes and markers in one message.
    pub message_records: usize,
    /// In one chain. SPX, the largest listed, has about 30,000.
    pub contracts: usize,
    /// In one chain. SPX has about 60.
    pub expiries: usize,
    /// In one chain. Before 2010 SPX had about 30.
    pub roots: usize,
    /// In all of a replica's open chains. The US lists about 1,500,000.
    pub total_contracts: usize,
    /// Of θs and kept chains, which every replica holds for every name.
    pub state_bytes: usize,
    /// Chains of one underlying that are open at once.
    pub open_days: usize,
    /// In one replica. The US lists options on about 6,000.
    pub underlyings: usize,
    /// After this long a fit is given up, and its underlying carried.
    #[serde(deserialize_with = "duration")]
    pub fit_timeout: Duration,
}

impl Limits {
    pub fn of_a_message(&self) -> wire::Limits {
        wire::Limits { message_bytes: self.message_bytes, records: self.message_records }
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            message_bytes: wire::Limits::default().message_bytes,
            message_records: wire::Limits::default().records,
            contracts: 200_000,
            expiries: 250,
            roots: 100,
            total_contracts: 4_000_000,
            state_bytes: 640 << 20,
            open_days: 8,
            underlyings: 100_000,
            fit_timeout: Duration::from_mins(10),
        }
    }
}

/// Reads a duration as people write it: `"15m"`, `"1h 30m"`, `"500ms"`.
pub(crate) fn duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    let advice = || D::Error::custom(r#"expected a duration with its unit, such as "30s" or "15m""#);
    let text = String::deserialize(deserializer).map_err(|_| advice())?;
    text.parse::<SignedDuration>().ok().and_then(|duration| duration.try_into().ok()).ok_or_else(advice)
}

//! Of the verdicts on quotes, and the review of a whole chain.

pub mod reasons {
    /// A spot sent with one quote is wrong if it is off by this share.
    pub const WRONG_SPOT: f64 = 0.01;
    /// Two stale quotes' misses differ by less than this share.
    pub const STALE_LIKENESS: f64 = 0.2;
    /// A misscaled price is within this share of ten or a hundred times the right one, or of the inverse.
    pub const SCALE_LIKENESS: f64 = 0.03;
}

pub mod review {
    /// Fewer priced quotes than this make no surface.
    pub const LEAST_QUOTES: usize = 3;
    /// More expiries than this are refused: time and the message's size grow with them.
    pub const MOST_EXPIRIES: usize = 256;
    /// A chain with prices for less than this share of its live contracts is an outage, not a market.
    pub const LEAST_PRICED: f64 = 0.2;
    /// A chain with less than this share of yesterday's quotes has lost most of itself on the way.
    pub const LEAST_OF_YESTERDAY: f64 = 0.25;
    /// Past this share of outliers, nothing says that the believed quotes are the right ones.
    pub const MOST_OUTLIERS: f64 = 0.5;

    /// A chain is not fitted if less than this share of its prices still stand.
    pub const LEAST_LIVE: f64 = 0.2;
    /// The rest cannot vouch for the surface if over this share of the chain's prices are stale, or this share of an
    /// expiry that has `TELLING_EXPIRY` of them. Of sound chains, 49 in 50 have under 0.11 and 0.28.
    pub const MUCH_STALE: f64 = 0.15;
    pub const STALE_EXPIRY: f64 = 0.55;
    pub const TELLING_EXPIRY: usize = 10;
    /// Vendors take their closing snapshots up to a quarter of an hour early.
    pub const BEFORE_CLOSE_MINUTES: i64 = 30;

    /// In ln S. A spot that is merely not simultaneous, or is the front future's, is nearly always closer to parity's.
    pub const SPOT_GAP: f64 = 0.015;
    /// The overnight change in ln(F / S) that is suspect. Of sound liquid chains, 49 in 50 have under 0.004.
    pub const BASIS_JUMP: f64 = 0.006;

    /// A believed quote is blurred if it is missed by this many half-spreads, and a fit is poor if this share is.
    pub const BLURRED: f64 = 1.5;
    pub const MOST_BLURRED: f64 = 0.18;
    /// An expiry of n quotes is missed if half of them are, and this many times √n more: two deviations of chance.
    pub const CHANCE_IN_EXPIRY: f64 = 1.0;
    /// Where parity gives ln S no closer than this, that share of the quotes must be priced within their spread.
    pub const SURE_SPOT: f64 = 0.04;
    pub const CLOSE_FIT: f64 = 0.85;
    /// Overnight rises in the share of quotes that are believed but priced outside their spread. Chance gives a chain
    /// of n quotes `CHANCE` / √n.
    pub const SLIGHTLY_WORSE: f64 = 0.0;
    pub const MUCH_WORSE: f64 = 0.1;
    pub const CHANCE: f64 = 0.5;

    /// The times, in years, at which volatility is compared with yesterday's.
    pub const NEAR_YEARS: f64 = 30.0 / 365.0;
    pub const FAR_YEARS: f64 = 1.0;
    pub const TRADING_DAY: f64 = 1.0 / 252.0;
    /// Jumps in ln σ. A report takes up to 0.4 off a month's, and 49 sound days in 50 move the far one by under 0.12.
    pub const NEAR_VOL_JUMP: f64 = 0.5;
    pub const FAR_VOL_JUMP: f64 = 0.12;
    /// A jump in the spot, in the deviations that were priced. One sound day in 500 has more than four.
    pub const SPOT_JUMP: f64 = 4.5;
    /// A move in ln S of at least this, with changes in ln σ under that, is a split. The least usual one is 0.29.
    pub const SPLIT: f64 = 0.27;
    pub const SPLIT_VOL: f64 = 0.05;

    /// Some feeds drop an expiry this many years before it ends, so it is not missed then.
    pub const DELISTED_YEARS: f64 = 8.0 / 365.0;
    /// The shares of tenor, expiries and strikes that may go overnight. Sound feeds lose next to none.
    pub const LOST_TENOR: f64 = 0.4;
    pub const LOST_EXPIRIES: f64 = 0.25;
    pub const LOST_STRIKES: f64 = 0.3;
    /// Expiries are shifted if at least so many bend by this much of ln w against yesterday's own, and by under this
    /// share of that against yesterday's previous ones.
    pub const SHIFT_EXPIRIES: usize = 4;
    pub const LEAST_SHIFT: f64 = 0.033;
    pub const SHIFT_RATIO: f64 = 0.7;
}

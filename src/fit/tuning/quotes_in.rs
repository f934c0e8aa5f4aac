//! Of screening and carry.

pub mod screen {
    use std::ops::RangeInclusive;

    /// Ten minutes, in years. With less to run, a price is all payoff and says nothing of volatility.
    pub const LEAST_YEARS: f64 = 10.0 / (365.0 * 24.0 * 60.0);
    /// No exchange lists an option so long; such a date is a placeholder.
    pub const MOST_YEARS: f64 = 50.0;
    /// A smaller price or strike is zero and a larger one absurd. Between them no product overflows.
    pub const AMOUNTS: RangeInclusive<f64> = 1e-12..=1e12;
    /// Annual volatilities and rates outside these are in other units, or placeholders.
    pub const VOLATILITIES: RangeInclusive<f64> = 1e-3..=50.0;
    pub const RATES: RangeInclusive<f64> = -0.2..=1.0;
    /// Medians of what every quote repeats are taken over this many of them, which is quick and enough.
    pub const SAMPLE: usize = 63;
    /// The spread assumed of a lone bid, as a share of it; and of a lone ask, in ticks.
    pub const LONE_BID_SPREAD: f64 = 0.05;
    pub const LONE_ASK_TICKS: f64 = 5.0;
    /// The half-spread of a quoted volatility, as a share of the forward. It keeps far wings from counting in full.
    pub const VOL_TICK: f64 = 1e-7;

    /// A repeat tells of a frozen feed only where the half-spread is under this share of the price. Of the quotes
    /// with a wider one, up to a third are the same as the day before.
    pub const TELLING_SPREAD: f64 = 0.15;
    /// Calls or puts are frozen if over this share repeat, of at least so many in an expiry or in the chain.
    pub const FROZEN: f64 = 0.8;
    pub const LEAST_OF_EXPIRY: u32 = 4;
    pub const LEAST_OF_CHAIN: u32 = 8;
    /// A quote younger than this is believed whatever the spot did, as a feed need not send what has not changed.
    pub const OLD_QUOTE_MINUTES: i64 = 30;
    /// An expiry in which nothing ticked for this long, while others did, has stopped.
    pub const SILENT_EXPIRY_MINUTES: i64 = 60;
    /// The change in ln price per unit of ln S, of a usual option out of the money.
    pub const USUAL_ELASTICITY: f64 = 15.0;
}

pub mod carry {
    use std::ops::Range;

    /// The pairs that vote on a forward. They are taken from all strikes, so that a stale block at the money is outvoted.
    pub const VOTERS: usize = 32;
    /// A forward carried over from other expiries has one vote for this many pairs, and some in any case.
    pub const PAIRS_PER_EXPECTED_VOTE: usize = 3;
    pub const LEAST_EXPECTED_VOTES: usize = 3;
    /// A pair farther than this many of its errors from a forward counts as rectified.
    pub const PARITY_KNOT: f64 = 2.0;
    /// Calls and puts are not quoted at one instant: the least error of a pair, as a share of the strike.
    pub const LEAST_PAIR_ERROR: f64 = 2e-4;
    /// The error of the first premiums, as a share of them, in a pair and in one quote's volatility.
    pub const PREMIUM_IN_PARITY: f64 = 0.2;
    pub const PREMIUM_IN_VOL: f64 = 0.3;
    /// The error of the first rate, per year.
    pub const RATE_IN_PARITY: f64 = 0.005;
    /// A pair whose C − P moves by less than this share of a European's with the forward is as good as exercised.
    pub const LEAST_SLOPE: f64 = 0.15;
    /// The weight of a quote that breaks parity with its twin. One of the two is wrong.
    pub const BROKEN_PARITY: f64 = 0.1;
    /// More pairs than this give an expiry no more say against its neighbours.
    pub const FULL_SUPPORT: usize = 8;

    /// The fewest and most pairs from which the slope of parity is taken.
    pub const SLOPE_PAIRS: (usize, usize) = (5, 15);
    /// Within `UNIT_YEARS` no rate takes that slope out of this range, and the nearest mistake of units is tenfold.
    pub const PARITY_SLOPES: Range<f64> = 0.2..5.0;
    pub const UNIT_YEARS: f64 = 2.0;
    /// Units are judged on so many slopes between neighbouring pairs, most of which must lie within this factor.
    pub const UNIT_FALLS: (usize, usize) = (4, 100);
    pub const ALIKE: f64 = 2.0;
    /// A rate found outside these, per year, is noise.
    pub const FOUND_RATES: Range<f64> = -0.05..0.3;
    /// The rate assumed where nothing tells it: about the mean of US bill rates over the last century.
    pub const USUAL_RATE: f64 = 0.033;
    pub const HIGHEST_ASSUMED_RATE: f64 = 0.2;
    /// A steady growth of the forwards is read from at most this many steps of time, is at most this steep per
    /// year, and is half believed when it adds up to this much of ln F.
    pub const GROWTH_POINTS: usize = 24;
    pub const STEEPEST_GROWTH: f64 = 3.0;
    pub const GROWTH_NOISE: f64 = 0.002;
    /// How far the rate may be too low, per year, as where a feed states zero for want of one.
    pub const RATE_SHORTFALL: f64 = 0.05;
    /// In ln S, the usual error of a spot that is not simultaneous with its quotes.
    pub const SPOT_LAG: f64 = 0.003;

    /// The expiries on either side that carry a forward over: enough to outvote a run of stale ones.
    pub const NEIGHBOURS: usize = 12;
    /// The feed's spot counts as an earlier expiry for this many of the first.
    pub const NEAR_THE_SPOT: usize = 4;
    /// How far ln F may stray from the expected carry between two times: a constant for quotes that are not
    /// simultaneous, and a random walk, per root year, for unknown dividends and borrow.
    pub const CARRY_NOISE: f64 = 0.0005;
    pub const CARRY_DRIFT: f64 = 0.008;
    /// A forward this many errors to one side of all its neighbours is a spike.
    pub const SPIKE: f64 = 3.0;
    /// The error in ln F of a future's stated price, and of one guessed from another future's.
    pub const STATED_FORWARD: f64 = 0.001;
    pub const UNKNOWN_FUTURE: f64 = 0.05;

    /// The spot is read from this many expiries, the surest. Those within `NEAR_YEARS` count about alike.
    pub const SPOT_WITNESSES: usize = 3;
    pub const NEAR_YEARS: f64 = 0.05;
    /// The largest yearly rate at which an unknown dividend can part the spot from a forward.
    pub const MOST_YIELD: f64 = 0.1;
    /// The error of the expected growth to an expiry, as a share of it. It may all come after that expiry, in a step.
    pub const GROWTH_DOUBT: f64 = 1.0;
    /// The feed's spot is overruled by over this many times the pairs that side with it, itself counted as one.
    pub const SPOT_MAJORITY: usize = 2;

    /// The quotes nearest the money that give an expiry its level, and the least error of one in ln σ.
    pub const LEVEL_QUOTES: usize = 8;
    pub const LEVEL_ERROR: f64 = 0.1;
    /// A quote says nothing of σ if its half-spread is a larger share of it than this, or it is outside `LEVELS`.
    pub const VAGUEST: f64 = 1.0;
    pub const LEVELS: Range<f64> = 0.002..30.0;
    /// That is about so where the half-spread is this many times the time value, which is known sooner.
    pub const VAGUEST_PRICE: f64 = 2.0;

    /// The trees for an expiry's calls or puts; twice as many where interest and yield to expiry are over
    /// `LARGE_CARRY` times σ√T, and none where they are under `NEGLIGIBLE_CARRY` times it.
    pub const TREES: usize = 8;
    pub const LARGE_CARRY: f64 = 0.4;
    pub const NEGLIGIBLE_CARRY: f64 = 2e-4;
    /// Under this many times σ√T, premiums are too small for their derivatives to matter.
    pub const SMALL_CARRY: f64 = 0.03;
    /// How far they reach out of the money, in deviations; farther out the premium's share is taken as constant.
    pub const FARTHEST_TREE: f64 = 1.9;
    /// And into it, in z; farther in, the option is worth its payoff or close to it.
    pub const DEEPEST_TREE: f64 = 2.6;
    /// As a share of the forward: it keeps a premium's share of a worthless option finite.
    pub const LEAST_PRICE: f64 = 1e-6;
    /// Pairs vote again while a forward has moved by over this many deviations since its trees were built.
    pub const VOTE_TOLERANCE: f64 = 0.15;
    pub const MOST_ROUNDS: usize = 5;

    /// A step in the forwards within these shares of the spot may be a cash dividend. A smaller one changes few
    /// calls by more than their spread, and trees with dividends take forty times as long.
    pub const LARGE_DIVIDEND: f64 = 0.015;
    pub const LARGEST_DIVIDEND: f64 = 0.5;
    pub const MOST_FOUND_DIVIDENDS: usize = 3;
    /// Steps are read from the highest third of an expiry's pairs, and at least this many.
    pub const LEAST_HIGH_PAIRS: usize = 3;
    /// Its date and its amount are found in turn this many times.
    pub const DIVIDEND_ROUNDS: usize = 4;
    /// A call's miss counts for at most this many half-spreads there.
    pub const DIVIDEND_KNOT: f64 = 8.0;
    /// A step must last: none of so many expiries after it, nor the one before, may rise by this share of it.
    pub const LASTING_EXPIRIES: usize = 2;
    pub const REBOUND: f64 = 0.3;
    /// The calls near the money that are needed to tell.
    pub const DIVIDEND_PAIRS: usize = 3;
    /// A dividend is tried where they are missed by this many half-spreads on average, and stands if it leaves less
    /// than this share of that. More is asked where no later expiry confirms the step.
    pub const CONFIRMED_DIVIDEND: (f64, f64) = (1.0, 0.5);
    pub const UNCONFIRMED_DIVIDEND: (f64, f64) = (3.0, 0.35);
}

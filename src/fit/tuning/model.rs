//! Of the spline's objective. f is ln σ as a function of z = asinh(k / σ√T).

pub mod knots {
    /// Every smile is a spline at least this far either side of the money, in z: three deviations.
    pub const LEAST_REACH: f64 = 1.8;
    /// And never farther than this: sixty deviations.
    pub const MOST_REACH: f64 = 4.8;
    /// Nor farther than this in log-moneyness, where it is not quoted and where it is.
    pub const MOST_UNQUOTED: f64 = 4.0;
    pub const MOST_QUOTED: f64 = 20.0;
    /// The space between knots in z: finer where an expiry has `MANY_STRIKES` to resolve it.
    pub const FINE_SPACING: f64 = 0.3;
    pub const COARSE_SPACING: f64 = 0.5;
    pub const MANY_STRIKES: usize = 100;
    /// The fewest and most unknowns of an expiry. A step's cost grows with their cube.
    pub const WIDTHS: (usize, usize) = (12, 32);
}

pub mod quotes {
    /// The floors under a half-spread, for what a spread does not show: this much of ln σ, and of ln F.
    pub const VOL_FLOOR: f64 = 0.005;
    pub const FORWARD_FLOOR: f64 = 0.0001;
    /// A settlement price has no spread to show its error, so its floors are this many times higher.
    pub const SETTLED_FLOORS: f64 = 3.0;
    /// The error of an early-exercise premium, as a share of it. It comes mostly from dividends of unknown date.
    pub const PREMIUM_ERROR: f64 = 0.1;
}

/// Each is the standard deviation of a quantity that should be small.
pub mod prior {
    /// f′, f″ and f‴, over a unit of z.
    pub const SKEW: f64 = 1.0;
    pub const BEND: f64 = 0.8;
    pub const TWIST: f64 = 2.5;
    /// The change in f′ since yesterday, over a unit of z.
    pub const SKEW_OVERNIGHT: f64 = 0.15;
    /// The change in f′, over a unit of z, from one expiry to another e times as far.
    pub const SKEW_ACROSS: f64 = 0.1;
    /// The change in f at the money likewise. Beyond it the loss is absolute, so that the step at a report costs little.
    pub const LEVEL_ACROSS: f64 = 0.05;
    /// Even two expiries on one day differ as much as if this far apart in ln T.
    pub const LEAST_GAP: f64 = 0.03;

    /// The first estimate of ln F, at its best.
    pub const FORWARD: f64 = 0.01;
    /// A stated rate, per year; and one where quotes are American, as they can hardly tell a rate from early exercise.
    pub const STATED_RATE: f64 = 0.002;
    pub const STATED_AMERICAN_RATE: f64 = 0.000_02;
    /// A rate that was found or assumed, and yesterday's.
    pub const FOUND_RATE: f64 = 0.01;
    pub const RATE_OVERNIGHT: f64 = 0.005;
    /// The change in rate over a year between expiries, which are at least `LEAST_RATE_GAP` years apart.
    pub const RATE_ACROSS: f64 = 0.002;
    pub const LEAST_RATE_GAP: f64 = 0.01;
    /// ln(F·D / S) where it is positive: a constant for a spot that is not simultaneous, and so much a year.
    pub const NEGATIVE_YIELD: (f64, f64) = (0.002, 0.003);
}

pub mod conditions {
    /// The density ratio aimed at. The margin covers the gaps in the grid and the last step's error.
    pub const MARGIN: f64 = 0.02;
    /// Total variance must grow by `MARGIN` of what a flat term structure would give it, as if every
    /// gap between expiries were at least this share of the time to them.
    pub const LEAST_GAP: f64 = 0.1;
    /// A blend may sag to this share of the margin, or it would fight the two smiles' own conditions.
    pub const BLEND_SAG: f64 = 0.7;
    /// Where a wing is checked, as multiples of its start's distance from the money.
    pub const WING_REACHES: [f64; 4] = [1.000_001, 1.5, 3.0, 20.0];
    /// Past the last expiry the surface is that smile plus a constant: these multiples of its level.
    pub const EXTENSIONS: [f64; 3] = [1.0, 4.0, 1000.0];

    /// A density has one peak within this many deviations of the money. Farther out a second one holds no mass.
    pub const PEAK_REACH: f64 = 2.0;
    /// The slope the wrong way that is let pass, in peak heights per unit of z, so that a flat top costs nothing.
    pub const PEAK_SLACK: f64 = 0.02;
    /// What a second peak as high as the first costs, in half-spreads for each of the expiry's quotes. So one of a
    /// tenth of that height stands only if the mean quote would miss by a tenth of this more without it.
    pub const PEAK_PRICE: f64 = 2.0;
}

/// Costs are in ln of total variance.
pub mod term_structure {
    /// What it costs to drop an expiry; and each next one, as long as there are sound expiries on both sides of the run.
    pub const DROP: f64 = 0.25;
    pub const DROP_NEXT: f64 = 0.06;
    /// Variance need not accrue over this many years: a weekend with a holiday.
    pub const IDLE_YEARS: f64 = 4.0 / 365.0;
    /// The cost per unit by which neighbours' overnight changes in ln σ differ by more than the usual.
    pub const OVERNIGHT: f64 = 1.2;
    pub const USUAL_OVERNIGHT: f64 = 0.1;
    /// One day's news can move the expiries within this many years by any amount, so there one gap alone costs less
    /// than dropping an expiry.
    pub const NEWS_YEARS: f64 = 0.25;
    pub const NEWS_COST: f64 = 0.7 * DROP;
    /// The cost per unit by which neighbours' ln σ differ. It only settles which of two is wrong.
    pub const UNEVEN: f64 = 0.1;
}

pub mod band {
    /// Deviations in half of the band. Nine in ten normal errors lie within 1.64, but real misses have heavier tails.
    pub const DEVIATIONS: f64 = 2.3;
    /// The share of the chain's noise that is added to each quote's own miss, which the fit has seen.
    pub const SPREAD_SHARE: f64 = 0.6;
    /// The widest half-band, as a share of the volatility.
    pub const WIDEST: f64 = 1.0;
    /// A knot with less than this share of a quote near it counts as unquoted.
    pub const LEAST_WEIGHT: f64 = 0.05;
}

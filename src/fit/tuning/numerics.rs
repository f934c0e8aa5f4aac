//! Of the spline's solver. They trade time against how closely the objective's minimum is reached.

pub mod first_stage {
    /// About how many quotes of an expiry are taken from each piece of its spline. A warm start knows the shape already.
    pub const PER_PIECE: f64 = 3.0;
    pub const WARM_PER_PIECE: f64 = 2.0;
    /// An expiry with fewer of them borrows its neighbours' to find today's level.
    pub const ENOUGH_POINTS: usize = 7;
    /// An in-the-money quote is taken this near the money, in z.
    pub const NEAR_THE_MONEY: f64 = 0.7;
    /// The steps taken from a cold start before anything is rectified, and in all.
    pub const CONVEX_STEPS: u32 = 3;
    pub const MOST_STEPS: u32 = 12;
    /// The weight against a step in any coefficient. It keeps the equations solvable however little is quoted.
    pub const DAMPING: f64 = 1.0 / 9.0;
    /// The least error of a quote here, in ln σ, and the knot as a multiple of its error.
    pub const LEAST_ERROR: f64 = 0.02;
    pub const KNOT: f64 = 3.0;
    /// The stage ends once the smiles move less than this at the quotes, in the mean of ln σ.
    pub const TOLERANCE: f64 = 0.003;
    /// Or after a step that began with misses on this small a scale, in ln σ, and left out at most this share of
    /// the quotes, as then there is little to decide.
    pub const CLOSE_ENOUGH: f64 = 0.03;
    pub const FEW_LEFT_OUT: f64 = 0.05;
}

pub mod solver {
    /// The floors under the half-spreads start this many times higher, to take in the error of the first stage, and
    /// are multiplied by `DEFLATION` each step. A warm start on a plain day needs less. More would help against
    /// scattered outliers, but let a block of stale strikes in.
    pub const INFLATION: f64 = 6.0;
    pub const WARM_INFLATION: f64 = 2.5;
    pub const DEFLATION: f64 = 0.4;
    /// The least noise assumed of a sound quote, in half-spreads, and the share of the residuals' scale that is taken.
    pub const LEAST_NOISE: f64 = 0.1;
    pub const NOISE_SHARE: f64 = 0.6;
    /// The quotes from which that scale is taken.
    pub const SCALE_SAMPLE: usize = 2000;
    /// Steps are damped ever more, which leaves the quoted parts free and quiets the unquoted wings until their
    /// linearised conditions are exact.
    pub const FIRST_DAMPING: f64 = 50.0;
    pub const DAMPING_GROWTH: f64 = 1.6;
    pub const MOST_DAMPING: f64 = 1e5;
    /// Grid points on each piece of a spline, at first and after a failed verification.
    pub const COARSE_GRID: usize = 3;
    pub const FINE_GRID: usize = 16;
    /// The longest step in any coefficient: prices are far from linear in ln σ in the wings.
    pub const LONGEST_STEP: f64 = 0.3;
    /// An expiry is at rest when a step moves its mean quote by less than this share of its noise.
    pub const TOLERANCE: f64 = 0.35;
    /// An expiry's trees are built again once its carry or smile has moved by this many deviations. Within that,
    /// their derivatives leave an error of a few parts in ten thousand of a price.
    pub const TREE_TOLERANCE: f64 = 0.04;
    /// The steps allowed before each attempt to verify, and the attempts before the fit is stiffened.
    pub const STEPS_PER_ROUND: u32 = 14;
    pub const ROUNDS: u32 = 3;
    /// The factor on the penalties on shape of a fit that has failed verification.
    pub const STIFFENING: f64 = 100.0;
    /// If that fails too, each smile keeps this share of its shape, up to this many times.
    pub const FLATTENING: f64 = 0.8;
    pub const FLATTENINGS: u32 = 40;
    /// A warm fit is checked against a cold one if it disbelieves this much more of the chain than yesterday's did,
    /// or half of any expiry with `LARGE_EXPIRY` quotes.
    pub const SURPRISE: f64 = 0.05;
    pub const LARGE_EXPIRY: usize = 8;
    /// The cold fit replaces the warm one if its rectified loss is below this share of it.
    pub const CLEARLY_BETTER: f64 = 0.97;
}

/// A condition's value has a natural size of about one, and one noisy quote counts about one in the loss.
pub mod barrier {
    /// The product of slack and multiplier that is aimed at: the weight of a logarithmic barrier.
    pub const BARRIER: f64 = 0.02;
    /// A condition is watched from when it comes this near its bound, until it is `RELEASE` away.
    pub const WATCH: f64 = 0.05;
    pub const RELEASE: f64 = 0.2;
    /// A condition holds an expiry back while it lacks this share of its margin; an elastic one, this much.
    pub const BREACH: f64 = 0.7;
    pub const ELASTIC_BREACH: f64 = 0.1;
    /// The least slack with which a condition starts.
    pub const FIRST_SLACK: f64 = 0.02;
    /// The multiplier with which a condition starts if it is already broken.
    pub const FIRST_FORCE: f64 = 3.0;
    /// In one step a slack or a multiplier falls to no less than this share of itself.
    pub const SHRINK: f64 = 0.1;
    /// The largest weight, which keeps the equations well conditioned.
    pub const MOST_WEIGHT: f64 = 1e9;
}

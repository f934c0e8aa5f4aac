//! Why a surface is not fresh. New causes go last, so that the earlier ones keep their order.

use crate::named::named_enum;

named_enum! {
    /// Why a surface is not fresh.
    pub enum Cause {
        /// The underlying sent nothing on a trading day.
        NoQuotes = "no_quotes",
        /// Too few quotes passed screening to fit anything.
        TooFewQuotes = "too_few_quotes",
        /// There is neither a put-call pair nor a spot to take a forward from.
        NoForward = "no_forward",
        /// Most of the market that is usually quoted is missing, as in an outage.
        ThinMarket = "thin_market",
        /// So much was rectified that the believed quotes may be the wrong ones.
        TooManyOutliers = "too_many_outliers",
        /// The closest fit held an arbitrage.
        Arbitrage = "arbitrage",
        /// The chain is past a stated limit.
        TooLarge = "too_large",
        /// The fit ran past its deadline.
        TimedOut = "timed_out",
        /// The fit broke down: a panic, or numbers that are not finite.
        FitError = "fit_error",
        /// A cause that a later release added.
        Other = "other",
        /// The underlying's quotes are spread over partitions, so this is only a part of its chain.
        SplitFeed = "split_feed",
        /// The quotes stop well before the close.
        BeforeClose = "before_close",
        /// All or much of the chain is yesterday's quotes over again.
        RepeatedQuotes = "repeated_quotes",
        /// Much of the chain stopped ticking while the market moved on.
        StoppedQuotes = "stopped_quotes",
        /// Many of the expiries or strikes that the last fresh surface had are missing.
        LostContracts = "lost_contracts",
        /// Put-call parity contradicts the spot that came with the quotes.
        SpotMismatch = "spot_mismatch",
        /// The spot or the volatility is much further from yesterday's than the market had priced.
        UnexplainedJump = "unexplained_jump",
        /// Each expiry looks like yesterday's previous one, as when their labels have slipped.
        ShiftedExpiries = "shifted_expiries",
        /// Many quotes are off the surface, but too little to tell which are wrong.
        PoorFit = "poor_fit",
        /// The premiums cannot be in the units of the strikes.
        WrongUnits = "wrong_units",
    }
}

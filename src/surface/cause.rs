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
    }
}

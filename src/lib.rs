//! Option surfaces that a pricer can trust, and a flag for every quote that was not believed.
//!
//! [`fit::fit`] turns a day's chain into a [`surface::Surface`], and [`wire`] reads and writes the
//! messages. [`rectify`] holds the estimators beneath the fit, for data of any kind. With
//! `default-features = false` the crate is this library alone, and builds no Kafka client.
//!
//! # Quick start
//!
//! ```
//! use rectivol::{
//!     fit::{self, Memory, Settings},
//!     market::{Chain, Contract, ExerciseStyle, Market, OptionType, Price, Quote, QuoteTime},
//!     surface::Status,
//!     wire::{self, Encoding},
//! };
//!
//! // A chain with one wrong quote. Prices may also be bids and asks, or settlements.
//! let (acme, today, expiration) = ("ACME".parse()?, "2025-03-03".parse()?, "2025-06-20".parse()?);
//! let quotes = (70..=130).map(f64::from).map(|strike| {
//!     let vol = if strike == 95.0 { 0.6 } else { 0.25 - 0.1 * (strike / 100.0).ln() };
//!     let option_type = if strike < 100.0 { OptionType::Put } else { OptionType::Call };
//!     let contract = Contract { root: acme, expiration, strike, option_type };
//!     let mut quote = Quote::new(acme, QuoteTime::Close(today), contract, Price::ImpliedVol(vol));
//!     (quote.underlying_price, quote.rate) = (Some(100.0), Some(0.04));
//!     quote
//! });
//! let chain = Chain::new(acme, today, quotes.collect());
//!
//! let outcome = fit::fit(&chain, &Market::default(), &Memory::default(), &Settings::default());
//! assert_eq!(outcome.surface.status, Status::Fresh);
//! assert!(outcome.flags.iter().map(|flag| flag.contract.strike).eq([95.0]));
//!
//! // Keep the memory, and pass it to tomorrow's fit, which then starts warm.
//! let saved = wire::encode_memory(&outcome.memory);
//! assert_eq!(wire::decode_memory(&saved)?, outcome.memory);
//!
//! // A pricer decodes the message, and rolls the surface to the next close and the new spot.
//! let published = wire::decode_surface(&wire::encode_surface(&outcome.surface, Encoding::Protobuf))?;
//! let surface = published.roll(published.valid_for, Some(99.0)).ok_or("it has expired")?;
//! let years = surface.years_to(acme, expiration).ok_or("it has expired")?;
//! assert!(surface.implied_vol(95.0, years).is_some_and(|vol| (vol - 0.255).abs() < 0.005));
//! println!("{:?}", surface.price(OptionType::Put, ExerciseStyle::American, 95.0, years));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![deny(missing_docs)]
#![deny(unsafe_code)]

mod named;

pub mod fit;
pub mod market;
pub mod rectify;
pub mod surface;
pub mod wire;

// The program itself. These modules are visible for its binary, tests, benchmarks and Python package only:
// they are not part of the API and change without notice.
#[cfg(feature = "files")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "files")]
#[doc(hidden)]
pub mod files;
#[cfg(feature = "files")]
#[doc(hidden)]
pub mod pipeline;
#[cfg(feature = "files")]
#[doc(hidden)]
pub mod pool;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod service;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod study;

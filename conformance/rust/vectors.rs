//! The vectors' files, and how the crate answers their questions.

use std::{
    fs,
    path::{Path, PathBuf},
};

use jiff::civil::Date;
use rectivol::{
    market::{Contract, OptionType, Symbol},
    surface::Surface,
};
use serde::{Deserialize, Serialize};

pub fn path(file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("conformance").join(file)
}

pub fn message(name: &str) -> Vec<u8> {
    fs::read(path(&format!("messages/{name}.pb"))).expect("each message has a file")
}

/// A row of `messages.csv`: a name, its status or `refused`, and what it covers.
pub fn statuses() -> Vec<(String, String, String)> {
    let rows = csv::Reader::from_path(path("messages.csv")).unwrap().into_deserialize();
    rows.collect::<Result<_, _>>().unwrap()
}

/// The first columns of `values.csv`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Question {
    pub message: String,
    /// Empty, a date or an instant.
    pub roll_to: String,
    pub spot: Option<f64>,
    pub root: Symbol,
    pub expiration: Date,
    pub strike: f64,
    pub option_type: OptionType,
}

/// The other columns: years, forward, discount, implied_vol, price and band.
pub type Answer = [Option<f64>; 6];

pub fn rolled(published: &Surface, to: &str, spot: Option<f64>) -> Option<Surface> {
    match to {
        "" => Some(published.clone()),
        instant if instant.contains('T') => published.roll_to(instant.parse().unwrap(), spot),
        date => published.roll(date.parse().unwrap(), spot),
    }
}

impl Question {
    pub fn answer(&self, published: &Surface) -> Answer {
        let Self { root, expiration, strike, option_type, .. } = *self;
        let contract = Contract { root, expiration, strike, option_type };
        rolled(published, &self.roll_to, self.spot)
            .and_then(|surface| surface.value(&contract))
            .map_or([None; 6], |value| {
                [value.years, value.forward, value.discount, value.implied_vol, value.price, value.band].map(Some)
            })
    }
}

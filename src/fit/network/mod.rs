//! The Dupire network.

use super::{
    Settings, Theta,
    model::{Answer, Sample},
};
use crate::surface::Cause;

pub(super) fn fit(_sample: &Sample, _yesterday: Option<&Theta>, _settings: &Settings) -> Result<Answer, Cause> {
    Err(Cause::FitError)
}

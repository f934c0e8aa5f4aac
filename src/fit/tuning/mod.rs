//! The numbers that the default model was tuned with, each with its unit and reason, by the stage that uses it.
//!
//! One set serves every market. Those of the spline were set on the six sets of real chains that `docs/method.md`
//! scores, and those of the carry and the review on its daily US chains too. The paper's models keep theirs beside
//! their own code, since most are the paper's.

mod model;
mod numerics;
mod quotes_in;
mod whole_chain;

pub(super) use model::{band, conditions, knots, prior, quotes, term_structure};
pub(super) use numerics::{barrier, first_stage, solver};
pub(super) use quotes_in::{carry, screen};
pub(super) use whole_chain::{reasons, review};

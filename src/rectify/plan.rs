//! The best use of a budget at any exponent, concave or convex.

use super::{Invalid, Limit, Rectifier};

/// What happens to each point, given its distance from the fit.
#[derive(Debug, Clone)]
pub(super) struct Plan {
    exponent: f64,
    /// `None` for a convex cost, which has no knot.
    rectifier: Option<Rectifier>,
    /// The share of each point that stays where it is.
    pub kept: Vec<f64>,
    /// The furthest that the rest of a point moves; without limit for a concave cost.
    pub reach: f64,
    pub loss: f64,
    pub spent: f64,
    pub lambda: f64,
}

impl Plan {
    pub fn new(exponent: f64) -> Result<Self, Invalid> {
        let convex = exponent >= 1.0 && exponent.is_finite();
        let rectifier = if convex { None } else { Some(Rectifier::new(exponent)?) };
        Ok(Self { exponent, rectifier, kept: Vec::new(), reach: f64::INFINITY, loss: 0.0, spent: 0.0, lambda: 0.0 })
    }

    pub fn solve(&mut self, sizes: &[f64], delta: f64) {
        self.kept.clear();
        if let Some(rectifier) = &mut self.rectifier {
            let knot = rectifier.knot(sizes, None, Limit::Delta(delta));
            self.kept.extend(sizes.iter().enumerate().map(|(at, &size)| knot.kept(at, size)));
            (self.loss, self.spent, self.lambda) = (knot.loss, knot.delta, knot.lambda);
            return;
        }
        // A convex cost spreads the budget: every point moves by `reach`, or onto the fit if nearer.
        let (count, exponent) = (sizes.len() as f64, self.exponent);
        let mut rising = sizes.to_vec();
        rising.sort_unstable_by(f64::total_cmp);
        let mut left = delta * count;
        self.reach = f64::INFINITY;
        for (nearer, size) in rising.iter().enumerate() {
            let (each, cost) = (left / (count - nearer as f64), size.powf(exponent));
            if cost > each {
                (self.reach, left) = (each.max(0.0).powf(exponent.recip()), 0.0);
                break;
            }
            left -= cost;
        }
        self.kept.extend(sizes.iter().map(|&size| f64::from(size.min(self.reach) == 0.0)));
        self.loss = sizes.iter().map(|size| (size - self.reach).max(0.0)).sum::<f64>() / count;
        self.spent = delta - left / count;
        self.lambda = if self.loss > 0.0 { (self.reach.powf(1.0 - exponent) / exponent).min(f64::MAX) } else { 0.0 };
    }

    /// Whether the budget pays for every point, which leaves the loss flat at zero.
    pub fn covers_all(&self) -> bool {
        self.loss == 0.0
    }

    /// The weight of a point in the paper's step, which leaves out what was hauled onto the fit.
    pub fn paper_slope(&self, at: usize, size: f64) -> f64 {
        if self.rectifier.is_some() { self.kept[at] } else { self.slope(at, size) }
    }

    /// The derivative of the loss in a point's size, times the number of points. A point that was
    /// hauled still counts, since a shorter haul frees budget.
    pub fn slope(&self, at: usize, size: f64) -> f64 {
        if self.kept[at] == 1.0 || size > self.reach {
            return 1.0;
        }
        self.kept[at] + (1.0 - self.kept[at]) * self.lambda * self.cost_slope(size)
    }

    /// The derivative of the transport cost.
    pub fn cost_slope(&self, size: f64) -> f64 {
        if self.exponent == 0.5 { 0.5 / size.sqrt() } else { self.exponent * size.powf(self.exponent - 1.0) }
    }
}

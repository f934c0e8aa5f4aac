//! Total variance and its derivatives at many points of one smile, with vector instructions.

use multiversion::multiversion;

use super::smiles::Spline;
use crate::{
    market::vector,
    surface::{Jet, Jets},
};

/// A smile at some points: where each lies on the knots, and the jet there.
#[derive(Debug, Clone, Default)]
pub(super) struct Points {
    places: Vec<f64>,
    pub jets: Jets,
}

impl Points {
    /// Becomes `spline` at each of `x` plus `shift`.
    pub fn evaluate(&mut self, spline: &Spline<'_>, x: &[f64], shift: f64) {
        self.places.resize(x.len(), 0.0);
        let [values, slopes, curvatures] = self.jets.parts(x.len());
        write(spline, x, shift, &mut self.places, values, slopes, curvatures);
    }

    #[inline(always)]
    pub fn at(&self, point: usize) -> (f64, Jet) {
        (self.places[point], self.jets.at(point))
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn write(
    spline: &Spline<'_>,
    x: &[f64],
    shift: f64,
    places: &mut [f64],
    values: &mut [f64],
    slopes: &mut [f64],
    curvatures: &mut [f64],
) {
    let count = x.len();
    let (values, slopes, curvatures) = (&mut values[..count], &mut slopes[..count], &mut curvatures[..count]);
    let places = &mut places[..count];
    let (spline, per_z) = (*spline, spline.basis.spacing.recip());
    let [first, last] = [spline.frame.ends[0] as f64, spline.frame.ends[1] as f64];
    for point in 0..count {
        places[point] = vector::bounded(spline.place_of(x[point] + shift), first, last);
    }
    for point in 0..count {
        let (piece, t) = spline.basis.locate(places[point]);
        let Some(&[a, b, c, d]) = spline.unknowns[piece..].first_chunk() else { continue };
        let (linear, square, cube) = (0.5 * (c - a), 0.5 * (a + c) - b, (d - a) * (1.0 / 6.0) + 0.5 * (b - c));
        values[point] = (a + 4.0 * b + c) * (1.0 / 6.0) + t * (linear + t * (square + t * cube));
        slopes[point] = (linear + t * (2.0 * square + 3.0 * t * cube)) * per_z;
        curvatures[point] = (2.0 * square + 6.0 * t * cube) * per_z * per_z;
    }
    for point in 0..count {
        let x = x[point] + shift;
        let variance = spline.frame.years * vector::exp(2.0 * values[point]);
        let inside = Jet::from_log_vol(variance, slopes[point], curvatures[point], x, spline.frame.scale);
        let (left, right) = (spline.jet_in_wing(0, x), spline.jet_in_wing(1, x));
        let pick = |left: f64, inside: f64, right: f64| {
            if x < spline.ends[0].0 {
                left
            } else if x > spline.ends[1].0 {
                right
            } else {
                inside
            }
        };
        values[point] = pick(left.value, inside.value, right.value);
        slopes[point] = pick(left.slope, inside.slope, right.slope);
        curvatures[point] = pick(0.0, inside.curvature, 0.0);
    }
}

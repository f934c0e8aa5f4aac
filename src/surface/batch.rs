//! Many volatilities at once, by the rules of `lookup` laid out in tables and loops that vectorise.

use std::{fmt, sync::OnceLock};

use multiversion::multiversion;

use super::{Jets, Smile, Surface};
use crate::market::vector;

/// Points go through each step this many at a time, which keeps every step's numbers in the nearest cache.
const CHUNK: usize = 128;

/// Cells of even width in z, per piece of a spline, that lead straight to a piece.
const CELLS_PER_PIECE: usize = 8;

/// The calendar floor is skipped where each smile is this share above the one before at every check point.
const CLEAR_ABOVE: f64 = 1e-3;

/// A surface's tables, made on first use. They are no part of its value, and a copy makes its own.
#[derive(Default)]
pub(crate) struct Tables(OnceLock<Option<Layout>>);

impl Clone for Tables {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl PartialEq for Tables {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl fmt::Debug for Tables {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("..")
    }
}

impl Surface {
    /// Writes the [`implied_vol`](Self::implied_vol) of each strike and time to `out`, to about twelve digits,
    /// and NaN where there is none. The points may come in any order, and are quickest by expiry.
    ///
    /// # Panics
    ///
    /// If the three slices differ in length.
    pub fn implied_vols(&self, strikes: &[f64], years: &[f64], out: &mut [f64]) {
        assert!(strikes.len() == out.len() && years.len() == out.len(), "give one strike and one time per answer");
        let Some(layout) = self.tables.0.get_or_init(|| Layout::of(self)) else {
            let answers = strikes.iter().zip(years).map(|(&strike, &years)| self.implied_vol(strike, years));
            return out.iter_mut().zip(answers).for_each(|(out, vol)| *out = vol.unwrap_or(f64::NAN));
        };
        for ((strikes, years), out) in strikes.chunks(CHUNK).zip(years.chunks(CHUNK)).zip(out.chunks_mut(CHUNK)) {
            look_up(self, layout, strikes, years, out);
        }
    }
}

struct Layout {
    /// The time at which each of `periods` but the last ends.
    ends: Vec<f64>,
    periods: Vec<Period>,
    curves: Vec<Curve>,
    /// For each smile but the last, the range of k in which the next is above it.
    below_next: Vec<[f64; 2]>,
}

/// A value at a period's `anchor`, and its change per year.
type Line = [f64; 2];

/// A stretch of time with no expiry, ex-date or corner of the clock inside it.
struct Period {
    anchor: f64,
    /// The forward is exp(`log_held`) − `paid` · exp(`log_growth`).
    log_held: Line,
    log_growth: Line,
    paid: f64,
    /// Total variance is a weighted sum of these smiles, earlier and later, plus `added`.
    smiles: [usize; 2],
    weights: [Line; 2],
    added: Line,
    /// The expiries before it, and the range of k in which none of them can be the floor.
    earlier: usize,
    unfloored: [f64; 2],
}

/// A smile as cubics of ln w in z.
struct Curve {
    centre: f64,
    per_scale: f64,
    ends: [f64; 2],
    wings: [f64; 2],
    first_z: f64,
    cells_per_z: f64,
    cells: Vec<u32>,
    /// Each one's start and end in z, and its powers. The last has no end.
    pieces: Vec<[f64; 6]>,
}

impl Layout {
    fn of(surface: &Surface) -> Option<Self> {
        let smiles = || surface.expiries.iter().map(|expiry| &expiry.smile);
        let below_next: Vec<_> = smiles().zip(smiles().skip(1)).map(|(smile, next)| range_below(smile, next)).collect();
        let mut ends: Vec<f64> = (surface.expiries.iter().map(|expiry| expiry.years))
            .chain(surface.clock.points.iter().map(|point| point.years))
            .chain(surface.payouts().map(|payout| payout.years.next_down()))
            .collect();
        ends.sort_by(f64::total_cmp);
        ends.dedup();
        let starts = [0.0].into_iter().chain(ends.iter().copied());
        let anchors = ends.iter().copied().chain([ends.last()? + 1.0]);
        let periods = starts.zip(anchors).map(|(start, anchor)| Period::of(surface, start, anchor, &below_next));
        let curves = surface.expiries.iter().map(|expiry| Curve::of(&expiry.smile, expiry.years)).collect();
        Some(Self { periods: periods.collect::<Option<_>>()?, ends, curves, below_next })
    }
}

impl Period {
    fn of(surface: &Surface, start: f64, anchor: f64, below_next: &[[f64; 2]]) -> Option<Self> {
        let middle = start.midpoint(anchor).max(start.next_up());
        let line = |value: &dyn Fn(f64) -> Option<f64>| {
            let at_anchor = value(anchor)?;
            Some([at_anchor, if middle < anchor { (at_anchor - value(middle)?) / (anchor - middle) } else { 0.0 }])
        };
        let (expiries, clock) = (&surface.expiries, &surface.clock);
        let earlier = expiries.partition_point(|expiry| expiry.years < anchor);
        let before = earlier.checked_sub(1).map_or(0.0, |place| clock.at(expiries[place].years));
        let passed = [clock.at(anchor) - before, clock.rate(anchor)];
        let (weights, added) = match expiries.get(earlier) {
            Some(next) => {
                let share = passed.map(|part| part / (clock.at(next.years) - before));
                ([if earlier > 0 { [1.0 - share[0], -share[1]] } else { [0.0; 2] }, share], [0.0; 2])
            }
            None => {
                let growth = expiries.last()?.smile.jet(0.0).value / before;
                ([[0.0; 2], [1.0, 0.0]], passed.map(|part| part * growth))
            }
        };
        let earlier_floors = if surface.calendar_floor { earlier.min(below_next.len()) } else { 0 };
        let within = |[low, high]: [f64; 2], range: &[f64; 2]| [low.max(range[0]), high.min(range[1])];
        let paid = if surface.is_on_futures() { 0.0 } else { surface.paid_by(anchor) };
        Some(Self {
            anchor,
            log_held: line(&|years| Some((surface.forward(years)? + paid / surface.discount(years)?).ln()))?,
            log_growth: line(&|years| Some(-surface.discount(years)?.ln()))?,
            paid,
            smiles: [earlier.saturating_sub(1), earlier.min(expiries.len() - 1)],
            weights,
            added,
            earlier: earlier_floors,
            unfloored: below_next[..earlier_floors].iter().fold([f64::NEG_INFINITY, f64::INFINITY], within),
        })
    }

    #[inline(always)]
    fn at(&self, [value, slope]: Line, years: f64) -> f64 {
        value + slope * (years - self.anchor)
    }

    /// NaN where dividends leave no forward.
    #[inline(always)]
    fn log_forward(&self, years: f64) -> f64 {
        let log_held = self.at(self.log_held, years);
        if self.paid == 0.0 {
            return log_held;
        }
        let forward = vector::exp(log_held) - self.paid * vector::exp(self.at(self.log_growth, years));
        if forward > 0.0 { vector::ln(forward) } else { f64::NAN }
    }
}

impl Curve {
    fn of(smile: &Smile, years: f64) -> Self {
        let shape = smile.shape();
        let mut pieces: Vec<[f64; 6]> = (smile.cubics())
            .map(|([start, end], [a, b, c, d])| [start, end, 2.0 * a + years.ln(), 2.0 * b, 2.0 * c, 2.0 * d])
            .collect();
        let (last, count) = (pieces.len() - 1, CELLS_PER_PIECE * pieces.len());
        let (first_z, cells_per_z) = (pieces[0][0], count as f64 / (pieces[last][1] - pieces[0][0]));
        pieces[last][1] = f64::INFINITY;
        let piece_at = |cell| pieces.partition_point(|piece| piece[1] <= first_z + cell as f64 / cells_per_z) as u32;
        Self {
            centre: shape.centre,
            per_scale: shape.scale.recip(),
            ends: [shape.nodes[0].log_moneyness, shape.nodes[last + 1].log_moneyness],
            wings: [shape.left_slope.min(0.0), shape.right_slope.max(0.0)],
            first_z,
            cells_per_z,
            cells: (0..=count).map(|cell| piece_at(cell).min(last as u32)).collect(),
            pieces,
        }
    }

    /// The sinh of z at the nearest point of the spline, and the variance that a wing adds from there to `k`.
    #[inline(always)]
    fn place(&self, k: f64) -> (f64, f64) {
        let inside = vector::bounded(k, self.ends[0], self.ends[1]);
        let [left, right] = self.wings.map(|slope| slope * (k - inside));
        ((inside - self.centre) * self.per_scale, if left > right { left } else { right })
    }

    #[inline(always)]
    fn log_variance(&self, z: f64) -> f64 {
        let cell = ((z - self.first_z) * self.cells_per_z) as u32 as usize;
        let mut place = self.cells[cell.min(self.cells.len() - 1)] as usize;
        place += usize::from(z >= self.pieces[place][1]);
        while z >= self.pieces[place][1] {
            place += 1;
        }
        let [start, _, a, b, c, d] = self.pieces[place];
        let t = z - start;
        a + t * (b + t * (c + t * d))
    }
}

/// The range of k around the money in which `next` is clear above `smile`.
fn range_below(smile: &Smile, next: &Smile) -> [f64; 2] {
    let (mut k, mut more, mut jets) = (Vec::new(), Vec::new(), [Jets::default(), Jets::default()]);
    smile.sample(4, &mut k, &mut jets[0]);
    next.sample(4, &mut more, &mut jets[1]);
    let wings = (0..24).map(|step| smile.shape().scale * 1.5_f64.powi(step)).flat_map(|reach| [-reach, reach]);
    k.extend(more.into_iter().chain(wings).chain([0.0]));
    k.sort_by(f64::total_cmp);
    smile.evaluate(&k, jets[0].parts(k.len()));
    next.evaluate(&k, jets[1].parts(k.len()));
    let is_clear = |place: &usize| jets[1].at(*place).value > (1.0 + CLEAR_ABOVE) * jets[0].at(*place).value;
    let money = k.partition_point(|&k| k < 0.0);
    let ends = (0..=money).rev().take_while(is_clear).last().zip((money..k.len()).take_while(is_clear).last());
    ends.map_or([f64::INFINITY, f64::NEG_INFINITY], |(low, high)| [k[low], k[high]])
}

/// Answers up to [`CHUNK`] points. The steps that need tables are kept apart from those that vectorise.
#[multiversion(targets("x86_64+avx2"))]
fn look_up(surface: &Surface, layout: &Layout, strikes: &[f64], years: &[f64], out: &mut [f64]) {
    let count = out.len();
    let mut room = [[0.0; CHUNK]; 4];
    let [k, along, wing, weight] = room.each_mut().map(|room| &mut room[..count]);
    let (strikes, years) = (&strikes[..count], &years[..count]);
    let period_at = |years: f64| &layout.periods[layout.ends.partition_point(|&end| end < years)];
    let first = period_at(years[0]);
    let (mut periods, is_one_time) = ([first; CHUNK], years.iter().fold(true, |same, &at| same & (at == years[0])));
    let periods = &mut periods[..count];

    if is_one_time {
        k.fill(first.log_forward(years[0]));
        out.fill(first.at(first.added, years[0]));
    } else {
        for at in 0..count {
            let period = period_at(years[at]);
            (periods[at], k[at], out[at]) = (period, period.log_forward(years[at]), period.at(period.added, years[at]));
        }
    }
    for at in 0..count {
        let is_sound = (strikes[at] >= f64::MIN_POSITIVE) & (strikes[at] < f64::INFINITY);
        k[at] = if is_sound { vector::ln(strikes[at]) - k[at] } else { f64::NAN };
    }
    for side in 0..2 {
        if is_one_time {
            weight.fill(first.at(first.weights[side], years[0]));
        } else {
            (0..count).for_each(|at| weight[at] = periods[at].at(periods[at].weights[side], years[at]));
        }
        if weight.iter().all(|&weight| weight == 0.0) {
            continue;
        }
        let curve = |period: &Period| &layout.curves[period.smiles[side]];
        let only = curve(first);
        for at in 0..count {
            (along[at], wing[at]) = if is_one_time { only } else { curve(periods[at]) }.place(k[at]);
        }
        for along in along.iter_mut() {
            *along = vector::asinh(*along);
        }
        for at in 0..count {
            along[at] = if is_one_time { only } else { curve(periods[at]) }.log_variance(along[at]);
        }
        for at in 0..count {
            out[at] += weight[at] * (vector::exp(along[at]) + wing[at]);
        }
    }
    for at in 0..count {
        let (period, is_outside) = (periods[at], |[low, high]: [f64; 2]| (k[at] < low) | (k[at] > high));
        if is_outside(period.unfloored) {
            let floors = surface.expiries.iter().zip(&layout.below_next[..period.earlier]);
            let floors = floors.filter(|floor| is_outside(*floor.1)).map(|floor| floor.0.smile.jet(k[at]).value);
            out[at] = floors.fold(out[at], f64::max);
        }
    }
    for at in 0..count {
        let is_sound = (years[at] > 0.0) & (out[at] > 0.0) & (out[at] < f64::INFINITY) & (k[at].abs() < 700.0);
        out[at] = if is_sound { (out[at] / years[at]).sqrt() } else { f64::NAN };
    }
}

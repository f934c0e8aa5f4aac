//! A surface to and from its protobuf type.

use jiff::tz::TimeZone;

use crate::{
    market::{ExerciseStyle, UnderlyingKind},
    surface::{
        CashDividend, Cause, Clock, ClockPoint, Dynamics, Expiry, ImpliedEvent, Limits, Model, Node, Quality, RollRule,
        RollScore, Root, Shape, Smile, Status, Surface, Violations,
    },
    wire::{
        DecodeError, SCHEMA_VERSION,
        error::{check_finite, check_version, parse},
        proto,
    },
};

/// Protobuf drops the sign of a zero, so it is dropped for every encoding alike.
fn unsigned_zero(number: f64) -> f64 {
    number + 0.0
}

impl From<&Surface> for proto::Surface {
    fn from(surface: &Surface) -> Self {
        let root = |root: &Root| proto::Root {
            root: root.root.to_string(),
            expiry_time: root.expiry_time.to_string(),
            exercise_style: root.exercise_style.as_str().into(),
            root_scale: (root.scale != 1.0).then_some(root.scale),
        };
        let point = |&ClockPoint { years, variance }| proto::ClockPoint { years, variance };
        let event = |event: &ImpliedEvent| proto::ImpliedEvent {
            starts_at: event.starts_at.to_string(),
            ends_at: event.ends_at.to_string(),
            implied_move: unsigned_zero(event.implied_move),
            inferred: event.inferred,
        };
        let dividend = |paid: &CashDividend| proto::Dividend { ex_at: paid.ex_at.to_string(), amount: paid.amount };
        Self {
            schema_version: SCHEMA_VERSION,
            underlying: surface.underlying.to_string(),
            quote_date: surface.quote_date.to_string(),
            revision: surface.revision,
            valid_for: surface.valid_for.to_string(),
            status: surface.status.as_str().into(),
            cause: surface.cause.map(|cause| cause.as_str().into()),
            age: surface.age,
            model: surface.model.as_str().into(),
            as_of: surface.as_of.to_string(),
            valid_until: surface.valid_until.to_string(),
            time_zone: surface.time_zone.iana_name().unwrap_or_default().into(),
            close: surface.close.to_string(),
            spot: surface.spot,
            calendar_floor: surface.calendar_floor,
            stickiness: unsigned_zero(surface.roll_rule.stickiness),
            narrowing: unsigned_zero(surface.roll_rule.narrowing),
            quality: Some(surface.quality.into()),
            roots: surface.roots.iter().map(root).collect(),
            dividends: surface.dividends.iter().map(dividend).collect(),
            expiries: surface.expiries.iter().map(Into::into).collect(),
            underlying_kind: surface.underlying_kind.map(|kind| kind.as_str().into()),
            intraday: surface.intraday,
            roll_error: surface.roll_score.map(|score| score.error),
            band_held: surface.roll_score.map(|score| score.band_held),
            clock: surface.clock.points.iter().map(point).collect(),
            events: surface.events.iter().map(event).collect(),
            band_scale: unsigned_zero(surface.roll_rule.band_scale),
        }
    }
}

impl TryFrom<proto::Surface> for Surface {
    type Error = DecodeError;

    fn try_from(message: proto::Surface) -> Result<Self, DecodeError> {
        check_version(message.schema_version)?;
        let unknown_status = if message.expiries.is_empty() { Status::Failed } else { Status::Degraded };
        let dividend =
            |paid: &proto::Dividend| Ok(CashDividend { ex_at: parse("ex_at", &paid.ex_at)?, amount: paid.amount });
        let point = |&proto::ClockPoint { years, variance }| ClockPoint { years, variance };
        let expiry = |expiry| read_expiry(expiry, !message.clock.is_empty());
        let surface = Self {
            underlying: parse("underlying", &message.underlying)?,
            quote_date: parse("quote_date", &message.quote_date)?,
            revision: message.revision,
            valid_for: parse("valid_for", &message.valid_for)?,
            status: Status::from_name(&message.status).unwrap_or(unknown_status),
            cause: message.cause.map(|name| Cause::from_name(&name).unwrap_or(Cause::Other)),
            age: message.age,
            model: Model::from_name(&message.model).unwrap_or(Model::Other),
            quality: message.quality.ok_or_else(|| DecodeError::invalid("quality"))?.try_into()?,
            intraday: message.intraday,
            roll_score: message
                .roll_error
                .zip(message.band_held)
                .map(|(error, band_held)| RollScore { error, band_held }),
            underlying_kind: message.underlying_kind.as_deref().and_then(UnderlyingKind::from_name),
            as_of: parse("as_of", &message.as_of)?,
            valid_until: parse("valid_until", &message.valid_until)?,
            time_zone: TimeZone::get(&message.time_zone).map_err(|_| DecodeError::invalid("time_zone"))?,
            close: parse("close", &message.close)?,
            roots: message.roots.iter().map(read_root).collect::<Result<_, _>>()?,
            spot: message.spot,
            dividends: message.dividends.iter().map(dividend).collect::<Result<_, DecodeError>>()?,
            events: message.events.iter().map(read_event).collect::<Result<_, _>>()?,
            clock: Clock { points: message.clock.iter().map(point).collect() },
            tables: Default::default(),
            expiries: message.expiries.iter().map(expiry).collect::<Result<_, _>>()?,
            calendar_floor: message.calendar_floor,
            roll_rule: RollRule {
                stickiness: message.stickiness,
                narrowing: message.narrowing,
                band_scale: message.band_scale,
            },
        };
        surface.validated().map_err(DecodeError::malformed)
    }
}

impl From<Quality> for proto::Quality {
    fn from(quality: Quality) -> Self {
        Self {
            quotes: quality.quotes,
            rejected: quality.rejected,
            fitted: quality.fitted,
            rectified: quality.rectified,
            rectified_fraction: quality.rectified_fraction(),
            transport_budget: unsigned_zero(quality.delta),
            dual_price: unsigned_zero(quality.lambda),
            inside_spread: quality.inside_spread,
            warm_start: quality.warm_start,
            steps: quality.steps,
            butterfly_violations: quality.violations.butterfly,
            calendar_violations: quality.violations.calendar,
        }
    }
}

impl TryFrom<proto::Quality> for Quality {
    type Error = DecodeError;

    fn try_from(message: proto::Quality) -> Result<Self, DecodeError> {
        check_finite("quality", [message.transport_budget, message.dual_price, message.inside_spread()])?;
        Ok(Self {
            quotes: message.quotes,
            rejected: message.rejected,
            fitted: message.fitted,
            rectified: message.rectified,
            delta: message.transport_budget,
            lambda: message.dual_price,
            inside_spread: message.inside_spread,
            warm_start: message.warm_start,
            steps: message.steps,
            violations: Violations { butterfly: message.butterfly_violations, calendar: message.calendar_violations },
        })
    }
}

impl From<&Expiry> for proto::Expiry {
    fn from(expiry: &Expiry) -> Self {
        let Shape { centre, scale, ref nodes, left_slope, right_slope } = *expiry.smile.shape();
        let rule = |rule: fn(Dynamics) -> f64| expiry.dynamics.map_or(0.0, |dynamics| unsigned_zero(rule(dynamics)));
        Self {
            root: expiry.root.to_string(),
            expiration: expiry.expiration.to_string(),
            expires_at: expiry.expires_at.to_string(),
            years: expiry.years,
            forward: expiry.forward,
            discount: expiry.discount,
            lowest_quoted_strike: expiry.quoted_strikes.map(|(lowest, _)| lowest),
            highest_quoted_strike: expiry.quoted_strikes.map(|(_, highest)| highest),
            variance_left: unsigned_zero(expiry.variance_left),
            centre: unsigned_zero(centre),
            scale,
            left_slope: unsigned_zero(left_slope),
            right_slope: unsigned_zero(right_slope),
            log_moneyness: nodes.iter().map(|node| node.log_moneyness).collect(),
            // Unlike the platform's, this exponential gives the same bytes everywhere.
            strike: nodes.iter().map(|node| expiry.forward * libm::exp(node.log_moneyness)).collect(),
            implied_vol: nodes.iter().map(|node| node.implied_vol).collect(),
            band: nodes.iter().map(|node| node.band).collect(),
            roll_band: unsigned_zero(expiry.roll_band),
            spot_response: rule(|dynamics| dynamics.spot_response),
            surprise_response: rule(|dynamics| dynamics.surprise_response),
            band_growth: rule(|dynamics| dynamics.band_growth),
            most_stretch: rule(|dynamics| dynamics.limits.most_stretch),
            least_ratio: rule(|dynamics| dynamics.limits.least_ratio),
            most_ratio: rule(|dynamics| dynamics.limits.most_ratio),
        }
    }
}

fn read_expiry(message: &proto::Expiry, has_clock: bool) -> Result<Expiry, DecodeError> {
    let proto::Expiry { years, centre, scale, left_slope, right_slope, .. } = *message;
    let proto::Expiry { spot_response, surprise_response, band_growth, most_stretch, least_ratio, most_ratio, .. } =
        *message;
    let limits = Limits { most_stretch, least_ratio, most_ratio };
    let count = message.log_moneyness.len();
    if message.implied_vol.len() != count || message.band.len() != count {
        return Err(DecodeError::malformed("each node needs a log_moneyness, an implied_vol and a band"));
    }
    let (lowest, highest) = (message.lowest_quoted_strike(), message.highest_quoted_strike());
    check_finite("a smile's numbers", [centre, scale, left_slope, right_slope, lowest, highest])?;
    let nodes = (message.log_moneyness.iter().zip(&message.implied_vol).zip(&message.band))
        .map(|((&log_moneyness, &implied_vol), &band)| Node { log_moneyness, implied_vol, band })
        .collect();
    Ok(Expiry {
        root: parse("root", &message.root)?,
        expiration: parse("expiration", &message.expiration)?,
        expires_at: parse("expires_at", &message.expires_at)?,
        years,
        forward: message.forward,
        discount: message.discount,
        quoted_strikes: message.lowest_quoted_strike.zip(message.highest_quoted_strike),
        variance_left: message.variance_left,
        roll_band: message.roll_band,
        dynamics: has_clock.then_some(Dynamics { spot_response, surprise_response, band_growth, limits }),
        smile: Smile::new(years, Shape { centre, scale, nodes, left_slope, right_slope })
            .map_err(DecodeError::malformed)?,
    })
}

fn read_event(message: &proto::ImpliedEvent) -> Result<ImpliedEvent, DecodeError> {
    Ok(ImpliedEvent {
        starts_at: parse("starts_at", &message.starts_at)?,
        ends_at: parse("ends_at", &message.ends_at)?,
        implied_move: message.implied_move,
        inferred: message.inferred,
    })
}

fn read_root(message: &proto::Root) -> Result<Root, DecodeError> {
    // A style that this release does not know would be priced wrongly, so it is refused.
    let style = [ExerciseStyle::European, ExerciseStyle::American]
        .into_iter()
        .find(|style| style.as_str() == message.exercise_style);
    Ok(Root {
        root: parse("root", &message.root)?,
        expiry_time: parse("expiry_time", &message.expiry_time)?,
        exercise_style: style.ok_or_else(|| DecodeError::invalid("exercise_style"))?,
        scale: message.root_scale.unwrap_or(1.0),
    })
}

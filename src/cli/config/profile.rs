//! The `[defaults]`, `[underlyings.NAME]` and `[calendars.NAME]` sections.

use std::{collections::BTreeMap, str::FromStr, sync::Arc};

use anyhow::{Context, anyhow, ensure};
use foldhash::HashMap;
use jiff::{
    civil::{Date, Time},
    tz::TimeZone,
};
use serde::{
    Deserialize, Deserializer,
    de::{DeserializeOwned, Error, value},
};

use super::File;
use crate::{
    fit::{Budget, Constraints, Settings, Training},
    market::{Calendar, Dividend, ExerciseStyle, Symbol},
    pipeline::Profile,
    surface::Model,
};

/// The calendar that is built in, and the default.
const US: &str = "us";

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ProfileSection {
    pub model: Option<Model>,
    pub budget: Option<BudgetSetting>,
    pub cost_exponent: Option<f64>,
    pub max_age: Option<u32>,
    pub network_constraints: Option<Constraints>,
    pub network_training: Option<Training>,
    pub calendar: Option<String>,
    pub rate: Option<f64>,
    pub exercise_style: Option<ExerciseStyle>,
    pub morning_roots: Option<Vec<Symbol>>,
    pub dividends: Option<Vec<Dividend>>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct CalendarSection {
    time_zone: Option<String>,
    open: Option<Time>,
    close: Option<Time>,
    early_close: Option<Time>,
    us_holidays: Option<bool>,
    holidays: Vec<Date>,
    half_days: Vec<Date>,
    full_days: Vec<Date>,
}

type Calendars<'a> = BTreeMap<&'a str, Arc<Calendar>>;
type Profiles = HashMap<Symbol, Arc<Profile>>;

/// The default profile, and those of the named underlyings, which start from it.
pub(super) fn resolve(file: &File, flags: &ProfileSection) -> anyhow::Result<(Arc<Profile>, Profiles)> {
    let mut calendars = Calendars::from([(US, Arc::new(Calendar::us()))]);
    for (name, section) in &file.calendars {
        calendars.insert(name, Arc::new(section.resolve(name).with_context(|| format!("in [calendars.{name}]"))?));
    }
    let mut default = Profile::default();
    default.market.calendar = calendars[US].clone();
    let default = file.defaults.over(default, &calendars).context("in [defaults]")?;
    let default = flags.over(default, &calendars)?;

    let mut profiles = Profiles::default();
    for (&name, section) in &file.underlyings {
        let profile = section.over(default.clone(), &calendars).with_context(|| format!("in [underlyings.{name}]"))?;
        let profile = Arc::new(profile);
        // File readers spell a name in capitals and without an index mark.
        if let Ok(as_read) = Symbol::new(&name.as_str().trim_start_matches(['^', '$']).to_uppercase()) {
            profiles.entry(as_read).or_insert_with(|| profile.clone());
        }
        profiles.insert(name, profile);
    }
    Ok((Arc::new(default), profiles))
}

impl ProfileSection {
    fn over(&self, base: Profile, calendars: &Calendars) -> anyhow::Result<Profile> {
        let Profile { mut market, mut settings } = base;
        settings.model = self.model.unwrap_or(settings.model);
        settings.budget = self.budget.map_or(settings.budget, |budget| budget.0);
        settings.cost_exponent = self.cost_exponent.unwrap_or(settings.cost_exponent);
        settings.max_age = self.max_age.unwrap_or(settings.max_age);
        settings.network_constraints = self.network_constraints.unwrap_or(settings.network_constraints);
        settings.network_training = self.network_training.unwrap_or(settings.network_training);
        market.rate = self.rate.or(market.rate);
        market.exercise_style = self.exercise_style.or(market.exercise_style);
        market.morning_roots = self.morning_roots.clone().or(market.morning_roots);
        market.dividends = self.dividends.clone().unwrap_or(market.dividends);
        market.dividends.sort_by_key(|dividend| dividend.ex_date);
        if let Some(name) = &self.calendar {
            let calendar = calendars.get(name.as_str());
            market.calendar =
                calendar.with_context(|| format!("there is no calendar {name:?}; add [calendars.{name}]"))?.clone();
        }

        ensure!(0.0 < settings.cost_exponent && settings.cost_exponent < 1.0, "cost_exponent must be between 0 and 1");
        ensure!(settings.max_age <= 25, "max_age must be at most 25 trading days");
        ensure!(market.rate.is_none_or(|rate| rate.abs() < 1.0), "rate must be a fraction, 0.04 for 4%");
        let is_sound = |dividend: &Dividend| dividend.amount > 0.0 && dividend.amount.is_finite();
        ensure!(market.dividends.iter().all(is_sound), "a dividend's amount must be more than zero");
        Ok(Profile { market, settings })
    }
}

impl CalendarSection {
    /// `[calendars.us]` amends the US calendar. Any other starts from plain weekdays.
    fn resolve(&self, name: &str) -> anyhow::Result<Calendar> {
        let mut calendar = Calendar::us();
        let is_complete = self.time_zone.is_some() && self.open.is_some() && self.close.is_some();
        ensure!(name == US || is_complete, "a new calendar needs time_zone, open and close");
        if let Some(zone) = &self.time_zone {
            calendar.time_zone = TimeZone::get(zone)
                .map_err(|_| anyhow!("time_zone {zone:?} is not an IANA name, such as Europe/Berlin"))?;
        }
        calendar.open = self.open.unwrap_or(calendar.open);
        calendar.close = self.close.unwrap_or(calendar.close);
        calendar.early_close =
            self.early_close.unwrap_or(if name == US { calendar.early_close } else { calendar.close });
        calendar.us_holidays = self.us_holidays.unwrap_or(name == US);
        calendar.holidays.extend(&self.holidays);
        calendar.half_days.extend(&self.half_days);
        calendar.full_days.extend(&self.full_days);
        ensure!(calendar.open < calendar.close.min(calendar.early_close), "open must be before close and early_close");
        Ok(calendar)
    }
}

/// A [`Budget`] as users write it.
#[derive(Debug, Clone, Copy)]
pub(super) struct BudgetSetting(Budget);

impl FromStr for BudgetSetting {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let number = |text: &str| text.parse::<f64>().ok().filter(|number| number.is_finite() && *number >= 0.0);
        let budget = match text.trim() {
            "automatic" | "auto" => Some(Settings::default().budget),
            "adaptive" => Some(Budget::Adaptive),
            "cross-validated" | "cross_validated" | "cv" => Some(Budget::CrossValidated),
            text => match text.split_once(':') {
                Some(("automatic" | "auto", scales)) => {
                    number(scales).filter(|&scales| scales > 0.0).map(Budget::Automatic)
                }
                _ => number(text).map(Budget::Fixed),
            },
        };
        budget.map(Self).ok_or_else(|| {
            "expected automatic, automatic:SCALES, adaptive, cross-validated, or a fixed δ such as 0.01".to_owned()
        })
    }
}

impl<'de> Deserialize<'de> for BudgetSetting {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = toml::Value::deserialize(deserializer)?;
        value.as_str().map_or_else(|| value.to_string().parse(), str::parse).map_err(D::Error::custom)
    }
}

/// Reads a flag by the names that the settings file uses.
pub(super) fn by_name<T: DeserializeOwned>(text: &str) -> Result<T, value::Error> {
    T::deserialize(value::StringDeserializer::new(text.to_lowercase()))
}

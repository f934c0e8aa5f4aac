//! The `[defaults]`, `[underlyings.NAME]` and `[calendars.NAME]` sections, and the flags that describe a market.

use std::{collections::BTreeMap, path::PathBuf, str::FromStr, sync::Arc};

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

use super::{File, FitArgs};
use crate::{
    cli::exit::{Exit, OrExit},
    files::{self, ReadOptions},
    fit::{Budget, Constraints, Settings, Training},
    market::{
        Calendar, Dividend, Event, ExerciseStyle, Listing, Market, RatePoint, RootTerms, Settlement, Symbol,
        UnderlyingKind, names_of, standard_name,
    },
    pipeline::Profile,
    surface::Model,
};

/// The default calendar.
const US: &str = "us";

/// What is known of the market apart from its quotes.
#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Settings", about = None, long_about = None)]
pub(super) struct MarketArgs {
    /// Earnings reports and the like: rows of underlying,date,when, with when before_open, after_close or empty
    #[arg(long, value_name = "FILE", env = "RECTIVOL_EVENTS")]
    events: Option<PathBuf>,
    /// Cash dividends: rows of underlying,ex_date,amount
    #[arg(long, value_name = "FILE", env = "RECTIVOL_DIVIDENDS")]
    dividends: Option<PathBuf>,
    /// Curves of continuous zero rates: rows of quote_date,days,rate and optionally currency
    #[arg(long, value_name = "FILE", env = "RECTIVOL_RATES")]
    rates: Option<PathBuf>,
    /// For quotes that state none: share, index, future or coin [default: as listed, else share]
    #[arg(long, value_name = "KIND", env = "RECTIVOL_UNDERLYING_KIND", value_parser = by_name::<UnderlyingKind>)]
    underlying_kind: Option<UnderlyingKind>,
    /// us, eurex, india, taiwan, japan, hong_kong, continuous, or one from the settings [default: as listed, else us]
    #[arg(long, value_name = "NAME", env = "RECTIVOL_CALENDAR")]
    calendar: Option<String>,
    #[arg(skip)]
    reading: ReadOptions,
}

impl MarketArgs {
    /// The flags as a section, with their files read.
    pub fn section(&self) -> anyhow::Result<ProfileSection> {
        let read = || {
            let options = &self.reading;
            anyhow::Ok(Reference {
                events: self.events.as_ref().map_or(Ok(Vec::new()), |path| files::read_events(path, options))?,
                dividends: self
                    .dividends
                    .as_ref()
                    .map_or(Ok(Vec::new()), |path| files::read_dividends(path, options))?,
                rates: self.rates.as_ref().map_or(Ok(Vec::new()), |path| files::read_rates(path, options))?,
            })
        };
        Ok(ProfileSection {
            underlying_kind: self.underlying_kind,
            calendar: self.calendar.as_deref().map(str::to_lowercase),
            reference: read().or_exit(Exit::Input)?,
            ..ProfileSection::default()
        })
    }
}

impl FitArgs {
    /// The same, with `options` for what the files of events, dividends and rates leave in doubt.
    pub(in crate::cli) fn reading(&self, options: &ReadOptions) -> Self {
        let mut args = self.clone();
        args.config.market.reading = options.clone();
        args
    }
}

#[derive(Debug, Default)]
pub(super) struct Reference {
    events: Vec<(Symbol, Event)>,
    dividends: Vec<(Symbol, Dividend)>,
    rates: Vec<RatePoint>,
}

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
    pub events: Option<Vec<Event>>,
    pub underlying_kind: Option<UnderlyingKind>,
    pub currency: Option<Symbol>,
    // These amend the table of listings, so only an underlying's own section may have them.
    pub spellings: Option<Vec<Symbol>>,
    pub settles: Option<Settlement>,
    pub roots: Option<BTreeMap<Symbol, RootTerms>>,
    pub weekly_root: Option<Symbol>,
    #[serde(skip)]
    pub reference: Reference,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct CalendarSection {
    time_zone: Option<String>,
    open: Option<Time>,
    close: Option<Time>,
    early_close: Option<Time>,
    us_holidays: Option<bool>,
    never_closes: Option<bool>,
    postpones_expiries: Option<bool>,
    holidays: Vec<Date>,
    half_days: Vec<Date>,
    full_days: Vec<Date>,
}

/// The calendars that the settings add or amend.
struct Calendars<'a>(BTreeMap<&'a str, Arc<Calendar>>);
type Profiles = HashMap<Symbol, Arc<Profile>>;

/// The default profile, and those of the listed and the named underlyings, which start from it.
pub(super) fn resolve(file: &File, flags: &ProfileSection) -> anyhow::Result<(Arc<Profile>, Profiles)> {
    let mut calendars = Calendars(BTreeMap::from([(US, Arc::new(Calendar::us()))]));
    for (name, section) in &file.calendars {
        calendars.0.insert(name, Arc::new(section.resolve(name).with_context(|| format!("in [calendars.{name}]"))?));
    }
    ensure!(
        !file.defaults.amends_listing(),
        "in [defaults]: spellings, settles, roots and weekly_root belong in an [underlyings.NAME] section"
    );
    let mut default = Profile::default();
    default.market.calendar = calendars.get(US)?;
    default.market.rates = flags.reference.rates.as_slice().into();
    let default = file.defaults.over(default, &calendars).context("in [defaults]")?;
    let default = flags.over(default, &calendars)?;
    let listed = |name: Symbol, kind: Option<UnderlyingKind>| Profile {
        market: calendars.amend(default.market.of_kind(name, kind).into_owned()),
        settings: default.settings.clone(),
    };

    let mut profiles: Profiles = Listing::all().map(|(name, _)| (name, Arc::new(listed(name, None)))).collect();
    for (&name, section) in &file.underlyings {
        let profile = section.over(listed(name, section.underlying_kind), &calendars);
        let mut profile = profile.with_context(|| format!("in [underlyings.{name}]"))?;
        section.amend_listing(name, &mut profile.market).with_context(|| format!("in [underlyings.{name}]"))?;
        let profile = Arc::new(profile);
        // File readers spell a name in capitals and without an index mark.
        let as_read = Symbol::new(&name.as_str().trim_start_matches(['^', '$']).to_uppercase()).ok();
        let others = section.spellings.iter().flatten().chain([&name]).map(|&spelling| standard_name(spelling));
        for spelling in others.chain(as_read).filter(|spelling| !file.underlyings.contains_key(spelling)) {
            profiles.insert(spelling, profile.clone());
        }
        profiles.insert(name, profile);
    }
    // An unlisted name takes the calendar of the kind that it is given.
    let market = default.market.underlying_kind.map(|kind| default.market.under(Listing::plain(kind)));
    let market = market.map_or_else(|| default.market.clone(), |market| calendars.amend(market));
    let default = Arc::new(Profile { market, settings: default.settings.clone() });
    flags.reference.add_to(&mut profiles, &default);
    Ok((default, profiles))
}

impl Reference {
    /// Gives each underlying its events and dividends, under every spelling that has a profile.
    fn add_to(&self, profiles: &mut Profiles, default: &Arc<Profile>) {
        let mut known: HashMap<Symbol, (Vec<Event>, Vec<Dividend>)> = HashMap::default();
        self.events.iter().for_each(|&(name, event)| known.entry(standard_name(name)).or_default().0.push(event));
        self.dividends.iter().for_each(|&(name, cash)| known.entry(standard_name(name)).or_default().1.push(cash));
        for &name in known.keys() {
            let base = names_of(name).find_map(|name| profiles.get(&name)).unwrap_or(default).clone();
            profiles.insert(name, base);
        }
        for (&name, profile) in profiles {
            let Some((events, dividends)) = known.get(&standard_name(name)) else { continue };
            let market = &mut Arc::make_mut(profile).market;
            // A file's rows replace the settings' own for their dates, and a row given twice counts once.
            market.events.retain(|own| events.iter().all(|event| event.date != own.date));
            market.events.extend(events);
            market.events.sort_by_key(|event| (event.date, event.when));
            market.events.dedup();
            market.dividends.retain(|own| dividends.iter().all(|dividend| dividend.ex_date != own.ex_date));
            market.dividends.extend(dividends);
            market.dividends.sort_by(|a, b| a.ex_date.cmp(&b.ex_date).then(a.amount.total_cmp(&b.amount)));
            market.dividends.dedup();
        }
    }
}

impl Calendars<'_> {
    fn get(&self, name: &str) -> anyhow::Result<Arc<Calendar>> {
        let calendar = self.0.get(name).cloned().or_else(|| Calendar::built_in(name));
        calendar.with_context(|| format!("there is no calendar {name:?}; add [calendars.{name}]"))
    }

    /// Puts the amended calendar in place of the built-in one that a listing brought.
    fn amend(&self, market: Market) -> Market {
        let is_replaced = |name: &str| Calendar::built_in(name).is_some_and(|known| known == market.calendar);
        let amended = self.0.iter().find(|(name, _)| is_replaced(name)).map(|(_, calendar)| calendar.clone());
        Market { calendar: amended.unwrap_or(market.calendar), ..market }
    }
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
        market.underlying_kind = self.underlying_kind.or(market.underlying_kind);
        market.currency = self.currency.map(standard_name).or(market.currency);
        market.morning_roots = self.morning_roots.clone().or(market.morning_roots);
        market.events = self.events.clone().unwrap_or(market.events);
        market.events.sort_by_key(|event| (event.date, event.when));
        market.dividends = self.dividends.clone().unwrap_or(market.dividends);
        market.dividends.sort_by_key(|dividend| dividend.ex_date);
        if let Some(name) = &self.calendar {
            market.calendar = calendars.get(name)?;
        }

        ensure!(0.0 < settings.cost_exponent && settings.cost_exponent < 1.0, "cost_exponent must be between 0 and 1");
        ensure!(settings.max_age <= 25, "max_age must be at most 25 trading days");
        ensure!(market.rate.is_none_or(|rate| rate.abs() < 1.0), "rate must be a fraction, 0.04 for 4%");
        let is_sound = |dividend: &Dividend| dividend.amount > 0.0 && dividend.amount.is_finite();
        ensure!(market.dividends.iter().all(is_sound), "a dividend's amount must be more than zero");
        Ok(Profile { market, settings })
    }

    fn amends_listing(&self) -> bool {
        self.spellings.is_some() || self.settles.is_some() || self.roots.is_some() || self.weekly_root.is_some()
    }

    fn amend_listing(&self, name: Symbol, market: &mut Market) -> anyhow::Result<()> {
        if !self.amends_listing() && self.calendar.is_none() {
            return Ok(());
        }
        let kind = market.default_kind(name);
        let listing = Arc::make_mut(market.listing.get_or_insert_with(|| Listing::plain(kind)));
        // Whoever describes a listing has said which of its namesakes is meant.
        listing.strikes = None;
        listing.settles = self.settles.unwrap_or(listing.settles);
        listing.weekly_root = self.weekly_root.or(listing.weekly_root);
        for (&root, terms) in self.roots.iter().flatten() {
            let is_sound = terms.scale.is_none_or(|scale| (1e-6..=1e6).contains(&scale));
            ensure!(is_sound, "the scale of {root} must be from 0.000001 to 1000000");
            let known = listing.roots.entry(root).or_insert(*terms);
            *known = RootTerms { settles: terms.settles.or(known.settles), scale: terms.scale.or(known.scale) };
        }
        Ok(())
    }
}

impl CalendarSection {
    /// A section of a built-in calendar's name amends it. Any other starts from plain weekdays.
    fn resolve(&self, name: &str) -> anyhow::Result<Calendar> {
        let known = if name == US { Some(Arc::default()) } else { Calendar::built_in(name) };
        let is_complete = self.time_zone.is_some() && self.open.is_some() && self.close.is_some();
        ensure!(known.is_some() || is_complete, "a new calendar needs time_zone, open and close");
        let has_early_close = known.as_ref().is_some_and(|known| known.early_close != known.close);
        let mut calendar = known.map_or(Calendar { us_holidays: false, ..Calendar::us() }, Arc::unwrap_or_clone);
        if let Some(zone) = &self.time_zone {
            calendar.time_zone = TimeZone::get(zone)
                .map_err(|_| anyhow!("time_zone {zone:?} is not an IANA name, such as Europe/Berlin"))?;
        }
        calendar.open = self.open.unwrap_or(calendar.open);
        calendar.close = self.close.unwrap_or(calendar.close);
        calendar.early_close =
            self.early_close.unwrap_or(if has_early_close { calendar.early_close } else { calendar.close });
        calendar.us_holidays = self.us_holidays.unwrap_or(calendar.us_holidays);
        calendar.never_closes = self.never_closes.unwrap_or(calendar.never_closes);
        calendar.postpones_expiries = self.postpones_expiries.unwrap_or(calendar.postpones_expiries);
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

//! Writes the messages that are missing, from simulated chains, and then `values.csv` from the stored messages.

mod vectors;

use std::{error::Error, fs};

use jiff::{SignedDuration, ToSpan, civil::date};
use prost::encoding::{bytes, double, string, uint32};
use rectivol::{
    fit::{self, Memory, Outcome, Settings},
    market::{Chain, Dividend, Event, Market, OptionType, UnderlyingKind, When},
    study::simulate::Scenario,
    surface::{Cause, Model, Status, Surface},
    wire::{self, Encoding},
};
use serde_json::Value;
use vectors::Question;

/// Places among the demo's underlyings.
const INDEX: usize = 0;
const REPORTING: usize = 2;
const PAYING: usize = 3;
const VOLATILE: usize = 4;
const THIN: usize = 5;

/// These get every kind of question. The other messages get a few.
const THOROUGH: [&str; 6] = ["index", "dividends", "event", "event-tonight", "future", "limits"];

fn main() -> Result<(), Box<dyn Error>> {
    for (name, message) in messages() {
        let path = vectors::path(&format!("messages/{name}.pb"));
        if !path.exists() {
            fs::write(path, message)?;
        }
    }
    let mut values = csv::WriterBuilder::new().has_headers(false).from_path(vectors::path("values.csv"))?;
    let header =
        "message,roll_to,spot,root,expiration,strike,option_type,years,forward,discount,implied_vol,price,band";
    values.write_record(header.split(','))?;
    for (name, ..) in vectors::statuses().into_iter().filter(|row| row.1 != "refused") {
        let surface = wire::decode_surface(&vectors::message(&name))?;
        for question in questions(&name, &surface) {
            let answer = question.answer(&surface).map(|value| value.map(|value| rounded(value, 12)));
            values.serialize((question, answer))?;
        }
    }
    Ok(values.flush()?)
}

/// A day, counted from one, fitted from the one before with every other expiration left out.
fn fitted(name: usize, day: usize, market: &Market, model: Model) -> Outcome {
    let mut settings = Settings::default();
    settings.model = model;
    let outcome = |memory: &Memory, day| {
        let chain = Scenario::demo(1).chain(name, day).chain;
        let expiries = chain.quotes().chunk_by(|a, b| a.contract.expiration == b.contract.expiration);
        let kept =
            expiries.enumerate().filter(|(place, _)| *place < 4 || place % 2 == 1).flat_map(|(_, quotes)| quotes);
        fit::fit(&Chain::new(chain.underlying, chain.quote_date, kept.copied().collect()), market, memory, &settings)
    };
    let memory = day.checked_sub(2).map(|before| outcome(&Memory::default(), before).memory);
    outcome(&memory.unwrap_or_default(), day - 1)
}

fn messages() -> Vec<(&'static str, Vec<u8>)> {
    let (plain, settings) = (Market::default(), Settings::default());
    let with = |name, day, change: &dyn Fn(&mut Market)| {
        let mut market = Market::default();
        change(&mut market);
        encoded(&fitted(name, day, &market, Model::Spline).surface)
    };
    let paid = [date(2025, 3, 5), date(2025, 6, 4), date(2025, 9, 3), date(2025, 12, 3)];
    let report = |date| vec![Event { date, when: Some(When::AfterClose) }];

    let (index, thin) = (fitted(INDEX, 2, &plain, Model::Spline), fitted(THIN, 2, &plain, Model::Spline));
    let unquoted = |Outcome { surface, .. }: &Outcome, date, memory| {
        encoded(&fit::carry(surface.underlying, date, Cause::NoQuotes, &plain, memory, &settings).surface)
    };
    let (nothing, kernel) = (Memory::default(), fitted(VOLATILE, 1, &plain, Model::Kernel).surface);
    let changed = |change: &dyn Fn(&mut Surface)| {
        let mut surface = thin.surface.clone();
        change(&mut surface);
        encoded(&surface)
    };
    let intraday = |hours_left| {
        let at = thin.surface.as_of() - SignedDuration::from_hours(hours_left);
        let mut surface = fitted(THIN, 1, &plain, Model::Spline).surface.roll_to(at, None).expect("it can be rolled");
        (surface.quote_date, surface.intraday) = (thin.surface.quote_date, true);
        encoded(&surface)
    };
    // In protobuf, a field that comes again replaces a value, merges into a message, or adds to a list.
    let amended = |write: &dyn Fn(&mut Vec<u8>)| {
        let mut message = encoded(&thin.surface);
        write(&mut message);
        message
    };
    let texts = |fields: &[(u32, &str)]| {
        let mut message = Vec::new();
        fields.iter().for_each(|&(number, text)| string::encode(number, &text.to_owned(), &mut message));
        message
    };
    let unknown_fields = |message: &mut Vec<u8>| {
        double::encode(1000, &1.5, message);
        uint32::encode(1001, &7, message);
        bytes::encode(18, &texts(&[(1000, "within the quality")]), message);
    };
    let odd_root = texts(&[(1, "ODD"), (2, "16:00:00"), (3, "bermudan")]);

    vec![
        ("index", encoded(&index.surface)),
        (
            "dividends",
            with(PAYING, 2, &|market| market.dividends = paid.map(|ex_date| Dividend { ex_date, amount: 0.85 }).into()),
        ),
        ("event", with(REPORTING, 5, &|market| market.events = report(date(2025, 3, 18)))),
        ("event-tonight", with(REPORTING, 12, &|market| market.events = report(date(2025, 3, 18)))),
        ("future", with(PAYING, 2, &|market| market.underlying_kind = Some(UnderlyingKind::Future))),
        ("kernel", encoded(&kernel)),
        ("limits", encoded(&limited(&kernel))),
        ("carried", unquoted(&index, index.surface.valid_for, &index.memory)),
        ("failed", unquoted(&thin, thin.surface.quote_date, &nothing)),
        ("thin", changed(&|_| ())),
        ("degraded", changed(&|surface| (surface.status, surface.cause) = (Status::Degraded, Some(Cause::ThinMarket)))),
        ("revised", changed(&|surface| surface.revision = 1)),
        ("intraday-early", intraday(5)),
        ("intraday-late", intraday(1)),
        ("unknown-fields", amended(&unknown_fields)),
        (
            "unknown-names",
            amended(&|message| message.extend(texts(&[(6, "provisional"), (7, "eclipse"), (9, "oracle")]))),
        ),
        ("unknown-style", amended(&|message| bytes::encode(19, &odd_root, message))),
        ("later-version", amended(&|message| uint32::encode(1, &2, message))),
        ("negative-spot", amended(&|message| double::encode(14, &-1.0, message))),
        ("cut-short", amended(&|message| message.truncate(message.len() / 2))),
    ]
}

/// A surface altered so that look-ups meet the calendar floor, and rolls each of the limits.
fn limited(surface: &Surface) -> Surface {
    let mut message: Value =
        serde_json::from_slice(&wire::encode_surface(surface, Encoding::Json)).expect("it is JSON");
    message["calendar_floor"] = true.into();
    for (place, expiry) in message["expiries"].as_array_mut().into_iter().flatten().enumerate() {
        expiry["spot_response"] = [-8.0, 4.0][place % 2].into();
        for vol in expiry["implied_vol"].as_array_mut().into_iter().flatten().filter(|_| place == 0) {
            *vol = vol.as_f64().map(|vol| 2.0 * vol).into();
        }
        let room = 1.0 + 0.005 * (place % 3) as f64;
        for (limit, value) in [("most_stretch", room), ("most_ratio", room), ("least_ratio", room.recip())] {
            expiry[limit] = value.into();
        }
    }
    wire::decode_surface(message.to_string().as_bytes()).expect("it is still sound")
}

fn encoded(surface: &Surface) -> Vec<u8> {
    wire::encode_surface(surface, Encoding::Protobuf)
}

/// Each time to roll to, with the move in the spot.
fn rolls(name: &str, surface: &Surface) -> Vec<(String, Option<f64>)> {
    let (unrolled, tomorrow) = ((String::new(), None), surface.valid_for.to_string());
    // Readers may roll a message that has no clock in more than one way.
    if name == "released" || surface.intraday {
        return vec![unrolled];
    }
    let mut rolls = vec![unrolled, (tomorrow.clone(), Some(0.985))];
    if THOROUGH.contains(&name) {
        rolls.extend([
            (tomorrow.clone(), None),
            (tomorrow, Some(0.5)),
            (format!("{}T15:10:00Z", surface.valid_for), Some(1.004)),
            (format!("{}T19:45:30Z", surface.valid_for), Some(0.85)),
            ((surface.valid_for + 14.days()).to_string(), Some(1.07)),
        ]);
    }
    rolls
}

fn questions(name: &str, surface: &Surface) -> Vec<Question> {
    let question = |(roll_to, spot): &(String, Option<f64>), root, expiration, strike, option_type| Question {
        message: name.into(),
        roll_to: roll_to.clone(),
        spot: spot.map(|by| rounded(by * surface.spot().unwrap_or(100.0), 5)),
        root,
        expiration,
        strike,
        option_type,
    };
    let unlisted = "OTHER".parse().expect("it is a name");
    let (Some(first), Some(last)) = (surface.expiries().first(), surface.expiries().last()) else {
        let ask = |roll| question(roll, unlisted, surface.valid_for + 30.days(), 100.0, OptionType::Call);
        return rolls(name, surface).iter().map(ask).collect();
    };
    let (middle, is_thorough) = (&surface.expiries()[surface.expiries().len() / 2], THOROUGH.contains(&name));
    let mut series = vec![(first.root, first.expiration), (middle.root, middle.expiration + 4.days())];
    if is_thorough {
        series.extend([
            (middle.root, middle.expiration),
            (first.root, surface.valid_for),
            // Over a weekend and a change of clocks, and on either side of the simulated report.
            (first.root, date(2025, 3, 10)),
            (first.root, date(2025, 3, 18)),
            (surface.underlying, date(2025, 3, 19)),
            (unlisted, last.expiration + 200.days()),
        ]);
    }
    let deviations: &[f64] = if is_thorough { &[-12.0, -1.5, 0.1, 2.0, 12.0] } else { &[-1.0, 0.5] };
    let mut questions = Vec::new();
    for roll in &rolls(name, surface) {
        for &(root, expiration) in &series {
            let years = surface.years_to(root, expiration).unwrap_or(first.years);
            let width = surface.total_variance(first.forward, years).map_or(0.1, f64::sqrt);
            for deviation in deviations {
                let strike = roll.1.unwrap_or(1.0) * first.forward * (deviation * width).clamp(-3.0, 3.0).exp();
                let option_type = [OptionType::Put, OptionType::Call][questions.len() % 2];
                questions.push(question(roll, root, expiration, rounded(strike, 5), option_type));
            }
        }
    }
    let (sound, then) = (questions[0].clone(), |date: jiff::civil::Date| date.to_string());
    questions.extend(
        is_thorough
            .then_some([
                Question { strike: 0.0, ..sound.clone() },
                Question { expiration: surface.quote_date - 1.day(), ..sound.clone() },
                Question { roll_to: then(surface.quote_date - 1.day()), ..sound.clone() },
                Question {
                    roll_to: then(last.expiration + 1.day()),
                    expiration: last.expiration + 9.days(),
                    ..sound.clone()
                },
                Question { roll_to: then(surface.valid_for), spot: Some(-1.0), ..sound.clone() },
                // Where it is listed, this root is a tenth of the index.
                Question {
                    root: "XSP".parse().expect("it is a name"),
                    strike: rounded(0.1 * middle.forward, 4),
                    expiration: middle.expiration,
                    ..sound
                },
            ])
            .into_iter()
            .flatten(),
    );
    questions
}

fn rounded(value: f64, digits: usize) -> f64 {
    format!("{value:.0$e}", digits - 1).parse().unwrap_or(value)
}

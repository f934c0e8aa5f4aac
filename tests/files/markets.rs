//! What files say beside their quotes: titles, scales, futures, spellings, and the files of events, dividends and rates.

use jiff::civil::date;
use rectivol::market::{Dividend, Event, When};

use super::*;

/// The chain's rows, each with its cells changed.
fn rewritten(header: &str, row: impl Fn(&[&str]) -> Option<String>) -> String {
    let rows = CLEAN.lines().skip(1).filter_map(|line| row(&line.split(',').collect::<Vec<_>>()));
    [header.to_owned()].into_iter().chain(rows).collect::<Vec<_>>().join("\n")
}

#[test]
fn one_expiry_takes_its_date_from_the_flag_or_the_title() {
    let table = rewritten("strike,type,bid,ask,spot", |cells| (cells[3] == "2014-04-17").then(|| cells[4..].join(",")));
    let flags = ["--underlying", "XYZ", "--date", "2014-03-03", "--expiration", "2014-04-17"];
    assert_says(&read_bytes(&table, &flags[..4]).unwrap_err(), &["--expiration"]);
    let titled = format!("Symbol: XYZ\nExpiring April 17, 2014\nPrices as of 3 Mar 2014\n{table}");
    for (quotes, _) in [read_bytes(&table, &flags).unwrap(), read_bytes(titled, &[]).unwrap()] {
        assert!(quotes.len() > 10 && quotes == expected()[..quotes.len()]);
    }
}

#[test]
fn roots_that_take_turns_each_stay_with_their_row() {
    let (quotes, _) =
        read_bytes(CLEAN.replacen("XYZ,XYZ", "XYZ,XYZW", 3).replacen("XYZ,XYZW", "XYZ,", 1), &[]).unwrap();
    let mut wanted = expected();
    wanted[1..3].iter_mut().for_each(|quote| quote.contract.root = "XYZW".parse().unwrap());
    assert_eq!(quotes, wanted);
}

#[test]
fn a_table_saved_while_the_market_is_open_has_its_titles_time() {
    let text = fs::read_to_string(fixture("layouts/cboe-quote-table.csv")).unwrap().replace("8:15 PM", "10:15 AM");
    assert_eq!(read_bytes(text, &[]).unwrap().0[0].time, QuoteTime::At("2014-03-03T15:15:00Z".parse().unwrap()));
}

#[test]
fn fixed_point_prices_are_found_by_their_size_beside_the_strikes() {
    for (strikes, prices) in [(1.0, 100.0), (1.0, 1e4), (1.0, 1e9), (1e9, 1e9)] {
        let text = rewritten("date,ticker,root,expiry,strike,type,bid,ask,spot", |cells| {
            let whole = |at: usize, scale: f64| (cells[at].parse::<f64>().unwrap() * scale).round().to_string();
            let numbers = [
                (cells[4].parse::<f64>().unwrap() * strikes).to_string(),
                cells[5].into(),
                whole(6, prices),
                whole(7, prices),
                whole(8, prices),
            ];
            Some(format!("{},{}", cells[..4].join(","), numbers.join(",")))
        });
        assert_eq!(read_bytes(&text, &[]).unwrap().0, expected(), "{prices}");
        let unpriced = format!("{text}\n2014-03-03,XYZ,XYZ,2014-06-20,{},C,{1},{1},", 200.0 * strikes, i64::MAX);
        assert_eq!(read_bytes(unpriced, &[]).unwrap().0[40].price, Price::Market { bid: None, ask: None });
    }
}

#[test]
fn futures_among_the_options_give_forwards_but_a_row_that_lost_its_strike_does_not() {
    let rows = ["2014-04-17,,,100.1,100.3,100", "2014-06-20,0,XX,100.4,100.6,100", "2014-06-20,,,3.1,3.2,100"];
    let path = Desk::new();
    let path = path
        .put("quotes.csv", rows.iter().fold(CLEAN.to_owned(), |text, row| format!("{text}2014-03-03,XYZ,XYZ,{row}\n")));
    let mut said = String::new();
    let history = files::read_history(
        &[path],
        &ReadOptions::default(),
        &|_| Arc::default(),
        &mut |line| said += line,
        &mut |_, _| (),
    );
    assert_says(&said, &["40 quotes, 2 futures", "1 bad row", "line 44"]);
    for quote in history.unwrap().days().flat_map(files::Day::quotes).map(Result::unwrap) {
        let future = if quote.contract.expiration == date(2014, 4, 17) { 100.2 } else { 100.5 };
        assert!((quote.forward.unwrap() - future).abs() < 1e-9);
    }
}

#[test]
fn a_name_keeps_its_first_spelling_and_its_warm_start_and_is_found_by_any() {
    let desk = Desk::new();
    desk.put("first.csv", CLEAN.replace("XYZ,XYZ", "XY/B,XYB"));
    let second = rewritten(CLEAN.lines().next().unwrap(), |cells| {
        let [bid, ask] = [6, 7].map(|at| cells[at].parse::<f64>().unwrap() + 0.01);
        Some(format!("2014-03-04,XY.B,XYB,{},{bid:.2},{ask:.2},100", cells[3..6].join(",")))
    });
    desk.put("second.csv", second);
    desk.put("book.csv", on_day("2014-03-04").replace("XYZ,XYZ", "XY-B,XYB"));
    desk.run("fit first.csv --out fit --state state");
    assert_says(&desk.run("fit second.csv --out fit --state state").out, &["XY/B ", "wrote 1 surface"]);
    assert_eq!(column(&desk.run("query fit --points book.csv").out, "status"), ["fresh"; 40]);
}

#[test]
fn settings_amend_the_table_of_listings() {
    let desk = Desk::new();
    desk.put("quotes.csv", CLEAN);
    let settings =
        "[underlyings.OTHER]\nspellings = ['XYZ']\ncalendar = 'eurex'\nroots = { XYZ = { settles = '11:30' } }";
    desk.put("settings.toml", settings);
    desk.run("fit quotes.csv --out fit --config settings.toml");
    // From 17:30 in winter time to 11:30 in summer time, 45 days later.
    let years = numbers(&desk.run("query fit --points quotes.csv").out, "years")[0];
    assert!((years * 365.0 * 24.0 - (45.0 * 24.0 - 7.0)).abs() < 1e-6, "{years}");
}

#[test]
fn days_give_the_same_output_whether_they_come_in_order_or_a_late_row_sends_the_fit_back() {
    let desk = Desk::new();
    let (header, first) = CLEAN.split_once('\n').unwrap();
    let (late, rest) = first.split_once('\n').unwrap();
    let later = ["2014-03-04", "2014-03-05"].map(|day| first.replace("2014-03-03", day)).concat();
    desk.put("sorted.csv", format!("{header}\n{first}{later}"));
    desk.put("unsorted.csv", format!("{header}\n{rest}{later}{late}\n"));
    desk.run("fit sorted.csv --out sorted --threads 2");
    desk.run("fit unsorted.csv --out unsorted --threads 1");
    for table in ["chains", "surfaces", "flags", "quotes"] {
        assert!(desk.get(&format!("sorted/{table}.arrow")) == desk.get(&format!("unsorted/{table}.arrow")), "{table}");
    }
}

fn reference<T>(read: fn(&Path, &ReadOptions) -> anyhow::Result<T>, text: &str) -> Result<T, String> {
    read(&Desk::new().put("known.csv", text), &ReadOptions::default()).map_err(|error| format!("{error:#}"))
}

#[test]
fn events_dividends_and_rates_are_read_however_they_were_saved() {
    let name = "XYZ".parse().unwrap();
    let events = [(date(2014, 4, 2), Some(When::AfterClose)), (date(2014, 7, 30), None)]
        .map(|(date, when)| (name, Event { date, when }));
    for text in [
        "underlying,date,when\nXYZ,2014-04-02,after_close\nXYZ,2014-07-30,\n",
        "Earnings\r\n\r\nReport Date;Time;Symbol\r\n4/2/2014;AMC;xyz\r\n7/30/2014;time-not-supplied;xyz",
        "[{\"ticker\": \"XYZ\", \"date\": \"2 Apr 2014\", \"when\": \"After Market Close\"}, {\"ticker\": \"XYZ\", \"date\": 20140730}]",
    ] {
        assert_eq!(reference(files::read_events, text), Ok(events.to_vec()), "{text}");
    }
    let dividend = Dividend { ex_date: date(2014, 5, 8), amount: 0.26 };
    for text in
        ["underlying,ex_date,amount\nXYZ,2014-05-08,$0.26", "Ticker;Ex-Dividend Date;Cash Amount\nXYZ;08.05.2014;0,26"]
    {
        assert_eq!(reference(files::read_dividends, text), Ok(vec![(name, dividend)]), "{text}");
    }
    for text in [
        "quote_date,days,rate\n2014-03-03,365,0.04",
        "date,tenor,rate\n2014-03-03,1Y,4",
        "Date,Days,Rate\n20140303,365,4%",
    ] {
        let point = reference(files::read_rates, text).unwrap()[0];
        assert_eq!((point.quote_date, point.days, point.rate), (date(2014, 3, 3), 365.0, 0.04), "{text}");
    }
}

#[test]
fn a_bad_row_of_such_a_file_stops_the_run_and_is_named() {
    let fault = |text| reference(files::read_events, text).unwrap_err();
    assert_says(&fault("underlying,date,when\nXYZ,2014-04-02,noon"), &["known.csv", "line 2", "noon"]);
    assert_says(&fault("underlying,date\nXYZ,04/02/2014"), &["line 2", "YYYY-MM-DD"]);
    assert_says(&fault("underlying,when\nXYZ,"), &["needs the columns underlying,date"]);
    assert_says(&reference(files::read_dividends, "ticker,date,amount\nXYZ,2014-04-02,1,5").unwrap_err(), &["4 cells"]);
    assert_says(&reference(files::read_rates, "date,days,rate\n2014-03-03,30,0.5").unwrap_err(), &["--rate-unit"]);
}

#[test]
fn a_rate_curve_reaches_the_fit() {
    let desk = Desk::new();
    desk.put("quotes.csv", CLEAN);
    desk.put(
        "rates.csv",
        "quote_date,days,rate,currency\n2014-02-28,90,0.002,USD\n2014-02-28,90,0.08,INR\n2014-03-04,90,0.05,USD",
    );
    desk.run("fit quotes.csv --out fit --rates rates.csv");
    let answers = desk.run("query fit --points quotes.csv").out;
    let rate = -numbers(&answers, "discount")[39].ln() / numbers(&answers, "years")[39];
    assert!((rate - 0.002).abs() < 1e-5, "{rate}");
    assert_eq!(desk.try_run("fit quotes.csv --out fit --rates quotes.csv").code, Some(3));
}

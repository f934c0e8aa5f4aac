//! `rectivol query`.

use rectivol::wire;

use super::*;

const HEADER: &str = "quote_date,underlying,root,expiration,strike,option_type";

#[test]
fn answers_recover_the_volatility_that_made_the_quotes_at_full_precision() {
    let desk = Desk::fitted(CLEAN);
    let answers = desk.run("query fit --points quotes.csv").out;
    let added = "underlying_price,forward,discount,years,implied_vol,price,status,band";
    assert_eq!(answers.lines().next(), Some(&*format!("{HEADER},{added}")));
    assert_eq!(numbers(&answers, "strike"), numbers(CLEAN, "strike"));
    let surface = wire::decode_surface(&desk.get("fit/surfaces.arrow")).unwrap();
    let found = numbers(&answers, "implied_vol").into_iter().zip(numbers(&answers, "price"));
    for (quote, (vol, price)) in expected().iter().zip(found) {
        assert!((vol - true_vol(quote.contract.strike)).abs() < 0.01, "{quote:?} {vol}");
        assert_eq!(surface.value(&quote.contract).map(|value| (value.implied_vol, value.price)), Some((vol, price)));
    }
}

#[test]
fn next_day_rolls_the_latest_earlier_surface_to_each_rows_spot() {
    let desk = Desk::fitted(&(on_day("2014-03-03") + &on_day("2014-03-04")));
    let rows = ["102", "", "97"].map(|spot| format!("2014-03-04,XYZ,XYZ,2014-06-20,100,C,{spot}\n"));
    desk.put("points.csv", format!("{HEADER},underlying_price\n{}", rows.concat()));
    let answers = desk.run("query fit --points points.csv --next-day").out;
    for (forward, spot) in numbers(&answers, "forward").into_iter().zip([102.0, 100.0, 97.0]) {
        assert!((forward - spot).abs() < 0.1, "{answers}");
    }
    // From 16:00 in winter to 16:00 in summer is an hour short of 108 days.
    assert!((numbers(&answers, "years")[0] - (108.0 - 1.0 / 24.0) / 365.0).abs() < 1e-12);
    let monday = &wire::decode_surfaces(&desk.get("fit/surfaces.arrow")).unwrap()[0];
    let rolled = monday.roll(jiff::civil::date(2014, 3, 4), Some(102.0)).unwrap();
    assert_eq!(Some(numbers(&answers, "implied_vol")[0]), rolled.implied_vol(100.0, numbers(&answers, "years")[0]));
}

#[test]
fn a_row_without_an_answer_keeps_its_place_and_is_explained() {
    let desk = Desk::fitted(CLEAN);
    let rows = [
        "2014-03-04,XYZ,XYZ,2014-06-20,100,C",
        "2014-03-03,XYZ,XYZ,2014-01-17,100,C",
        "2014-03-03,XYZ,XYZ,2014-06-20,-5,C",
        "2014-03-03,XYZ,XYZ,soon,100,C",
        "2014-03-03,xyz,,2015-01-16,333,p",
    ];
    desk.put("points.csv", format!("{HEADER}\n{}", rows.join("\n")));
    let run = desk.run("query fit --points points.csv");
    assert_eq!(
        column(&run.out, "price").iter().map(String::is_empty).collect::<Vec<_>>(),
        [true, true, true, true, false]
    );
    assert_eq!(column(&run.out, "status"), ["", "fresh", "fresh", "", "fresh"]);
    assert_says(&run.err, &["line 5: expiration \"soon\"", "1 point had no surface", "--next-day"]);
}

#[test]
fn a_vendors_file_or_its_saturdays_serve_as_points() {
    let desk = Desk::fitted(CLEAN);
    let prices = |points: &str| column(&desk.run(&format!("query fit --points {points}")).out, "price");
    desk.put("vendor.csv", fs::read(fixture("layouts/optionmetrics.csv")).unwrap());
    desk.put("saturdays.csv", CLEAN.replace("2014-04-17", "2014-04-19").replace("2014-06-20", "2014-06-21"));
    assert_eq!(prices("vendor.csv --underlying XYZ"), prices("quotes.csv"));
    assert_eq!(prices("saturdays.csv"), prices("quotes.csv"));
}

#[test]
fn a_timed_row_is_valued_at_its_instant_with_a_band_to_suit() {
    let desk = Desk::fitted(CLEAN);
    let rows = ["10:00:00-05:00", "16:00:00-05:00"].map(|time| format!("2014-03-04T{time},XYZ,XYZ,2014-04-17,100,C\n"));
    desk.put("points.csv", format!("{}\n{}", HEADER.replace("quote_date", "quote_time"), rows.concat()));
    let answers = desk.run("query fit --points points.csv --next-day").out;
    assert_eq!(column(&answers, "quote_time"), ["2014-03-04T15:00:00Z", "2014-03-04T21:00:00Z"]);
    let (years, bands) = (numbers(&answers, "years"), numbers(&answers, "band"));
    assert!((years[0] - years[1] - 0.25 / 365.0).abs() < 1e-12 && bands[0] < bands[1]);

    desk.put("points.csv", String::from_utf8(desk.get("points.csv")).unwrap().replace("03-04", "03-03"));
    assert_says(&desk.run("query fit --points points.csv").err, &["1 point came before the time of the day's surface"]);
}

#[test]
fn a_refresh_uses_the_quotes_that_a_row_could_have_seen_and_names_the_rectified() {
    let desk = Desk::fitted(CLEAN);
    let quote = |(time, contract, vol): (&str, &str, f64)| {
        format!("2014-03-04T{time}:00-05:00,XYZ,XYZ,{contract},C,{vol},100\n")
    };
    let higher = |strike| 1.1 * true_vol(strike);
    let quotes = [
        ("11:00", "2014-04-17,100", higher(100.0)),
        ("11:00", "2014-04-17,105", 2.0 * higher(105.0)),
        ("11:00", "2014-06-20,100", higher(100.0)),
        ("11:00", "2014-06-20,105", higher(105.0)),
    ];
    let header = HEADER.replace("quote_date", "quote_time");
    desk.put("few.csv", format!("{header},implied_vol,underlying_price\n{}", quotes.map(quote).concat()));
    let rows = ["10:00", "11:00", "15:00"].map(|time| format!("2014-03-04T{time}:00-05:00,XYZ,XYZ,2014-06-20,100,P\n"));
    desk.put("points.csv", format!("{header}\n{}", rows.concat()));
    let run = desk.run("query fit --points points.csv --next-day --refresh few.csv");
    for (vol, wanted) in
        numbers(&run.out, "implied_vol").into_iter().zip([true_vol(100.0), higher(100.0), higher(100.0)])
    {
        assert!((vol / wanted - 1.0).abs() < 0.02, "{}", run.out);
    }
    assert_says(&run.err, &["1 quote rectified", "the 2014-04-17 105 call", "1 point had no refresh"]);
    assert_says(&desk.try_run("query fit --points points.csv --refresh few.csv").err, &["--next-day"]);
}

#[test]
fn a_name_is_found_however_it_is_spelt() {
    for (fitted, asked) in [("BRK/B", "BRK.B"), ("$SPX.X", "^GSPC")] {
        let desk = Desk::fitted(&CLEAN.replace("XYZ", fitted));
        desk.put("points.csv", CLEAN.replace("XYZ", asked));
        let prices = |points: &str| numbers(&desk.run(&format!("query fit --points {points}")).out, "price");
        assert_eq!(prices("points.csv"), prices("quotes.csv"));
    }
}

#[test]
fn a_reduced_value_root_is_valued_in_its_own_points() {
    let desk = Desk::fitted(&CLEAN.replace("XYZ,XYZ", "NDX,NDXP"));
    let rows = ["NDXP,2014-06-20,105,C,101", "NQX,2014-06-20,21,C,101", "NQX,2014-06-20,21,C,20.2"];
    let rows = rows.map(|row| format!("2014-03-04,NDX,{row}\n"));
    desk.put("points.csv", format!("{HEADER},underlying_price\n{}", rows.concat()));
    let answers = desk.run("query fit --points points.csv --next-day").out;
    for values in ["forward", "price"].map(|name| numbers(&answers, name)) {
        assert!(values[1..].iter().all(|value| (5.0 * value / values[0] - 1.0).abs() < 1e-9), "{answers}");
    }
}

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

//! Vendors' layouts and their cousins.

use jiff::civil::date;

use super::*;

#[test]
fn every_layout_gives_the_same_quotes_and_says_what_it_saw() {
    let layouts: [(&str, &[&str], bool, &[&str]); 10] = [
        ("rectivol.csv", &[], true, &["40 quotes", "rectivol's columns"]),
        ("alpha-vantage.csv", &[], false, &["Alpha Vantage"]),
        ("cboe-datashop.csv", &[], true, &["Cboe DataShop", "bid_eod", "Saturday"]),
        ("cboe-quote-table.csv", &[], true, &["side by side", "date 2014-03-03 from the title"]),
        ("xyz_eod_201403.txt", &[], true, &["OptionsDX", "underlying XYZ from the file's name"]),
        ("optionmetrics.csv", &["--underlying", "xyz"], false, &["strikes divided by 1000"]),
        ("historical-option-data.csv", &[], true, &["month first"]),
        ("yahoo.csv", &[], false, &["underlying from the symbols"]),
        ("osi-only.tsv", &[], false, &["TSV", "contracts from OSI symbols"]),
        ("puts-on-the-left.csv", &[], false, &["decimal commas", "underlying XYZ from the title"]),
    ];
    let close = "2014-03-03T16:00:00-05:00".parse().unwrap();
    for (name, flags, has_spot, phrases) in layouts {
        let (mut quotes, said) = read(&fixture("layouts").join(name), flags).unwrap();
        quotes.sort_by_key(|quote| {
            (quote.contract.expiration, quote.contract.strike.to_bits(), quote.contract.option_type)
        });
        let mut wanted = expected();
        for quote in &mut wanted {
            quote.underlying_price = quote.underlying_price.filter(|_| has_spot);
            quote.time = if name.starts_with("xyz") { QuoteTime::At(close) } else { quote.time };
        }
        assert_eq!(quotes, wanted, "{name}");
        assert_says(&said, phrases);
        assert!(!said.contains(['\n']) && !said.contains("warning"), "{said}");
    }
}

#[test]
fn volatilities_in_percent_become_fractions() {
    let (quotes, said) = read(&fixture("layouts/vols-in-percent.csv"), &[]).unwrap();
    assert_says(&said, &["40 quotes", "volatilities in percent"]);
    for quote in quotes {
        let Price::ImpliedVol(vol) = quote.price else { panic!("{quote:?}") };
        assert!((vol - true_vol(quote.contract.strike)).abs() < 1e-4);
    }
}

#[test]
fn what_is_missing_names_the_flag_that_supplies_it() {
    let cases: [(&str, &str, &str, &[&str]); 4] = [
        ("underlying,root,", "a,b,", "--underlying", &["--underlying", "XYZ"]),
        ("quote_date,", "when,", "--date", &["--date", "2014-03-03"]),
        ("bid,", "Geld,", "--column bid=", &["--column", "bid=geld"]),
        ("strike,", "Basis,", "--column strike=", &["--column", "strike=5"]),
    ];
    for (known, unknown, hint, flags) in cases {
        let text = CLEAN.replacen(known, unknown, 1);
        assert_says(&read_bytes(&text, &[]).unwrap_err(), &["quotes.csv", hint]);
        assert_eq!(read_bytes(&text, flags).unwrap().0, expected(), "{hint}");
    }
}

#[test]
fn volatilities_without_a_spot_ask_for_one() {
    let desk = Desk::new();
    desk.put("vols.csv", fs::read_to_string(fixture("layouts/vols-in-percent.csv")).unwrap().replace("Spot", "Lot"));
    assert_says(&desk.run("fit vols.csv --out fit").err, &["--underlying-price"]);
    assert_says(&desk.run("fit vols.csv --out fit --underlying-price 100 --rate 0").out, &["25.0%  fresh"]);
}

#[test]
fn two_columns_of_one_name_are_not_chosen_between() {
    let text = CLEAN.replacen("underlying_price", "bid", 1);
    assert_says(&read_bytes(&text, &[]).unwrap_err(), &["columns 7 and 9", "--column bid=7"]);
}

#[test]
fn a_file_without_names_is_read_by_column_numbers() {
    let fields = [
        "quote_date=1",
        "underlying=2",
        "expiration=4",
        "strike=5",
        "option_type=6",
        "bid=7",
        "ask=8",
        "underlying_price=9",
    ];
    let flags: Vec<_> = fields.into_iter().flat_map(|field| ["--column", field]).collect();
    assert_eq!(read_bytes(CLEAN.split_once('\n').unwrap().1, &flags).unwrap().0, expected());
}

#[test]
fn sentinels_are_missing_but_unsound_prices_are_left_for_the_fit() {
    let rows = ["-99.99,2", "N/A,-", "-1,2", "3,2", "0,2"]
        .map(|prices| format!("XYZ,2014-03-03,2014-06-20,100,C,{prices},7\n"));
    let (quotes, _) =
        read_bytes(format!("ticker,date,expiry,strike,type,bid,ask,last\n{}", rows.concat()), &[]).unwrap();
    let wanted =
        [(None, Some(2.0)), (None, None), (Some(-1.0), Some(2.0)), (Some(3.0), Some(2.0)), (Some(0.0), Some(2.0))];
    assert_eq!(
        quotes.iter().map(|quote| quote.price).collect::<Vec<_>>(),
        wanted.map(|(bid, ask)| Price::Market { bid, ask })
    );
}

#[test]
fn large_true_strikes_are_not_divided() {
    let text =
        "ticker,date,expiry,strike,type,settle\nNK,20140303,20140613,38000,P,905\nNK,20140303,20140613,30000,P,25\n";
    assert_eq!(read_bytes(text, &[]).unwrap().0[0].contract.strike, 38_000.0);
}

#[test]
fn an_index_without_roots_gets_the_afternoon_root_for_its_weeklies() {
    let text =
        "ticker,date,expiry,strike,type,settle\n$SPX,20201201,20201218,3600,P,50\n$SPX,20201201,20201224,3600,P,60\n";
    let roots: Vec<_> = read_bytes(text, &[]).unwrap().0.iter().map(|quote| quote.contract.root.to_string()).collect();
    assert_eq!(roots, ["SPX", "SPXW"]);
}

#[test]
fn a_download_before_the_open_is_the_last_sessions_close() {
    let text = fs::read_to_string(fixture("layouts/cboe-quote-table.csv")).unwrap().replace("8:15 PM", "7:00 AM");
    assert_eq!(read_bytes(text, &[]).unwrap().0[0].time, QuoteTime::Close(date(2014, 2, 28)));
}

#[test]
fn a_time_without_a_zone_is_the_exchanges() {
    let text = "ticker,date,time,expiry,strike,type,settle\nXYZ,2014-03-03,3:45 PM,2014-06-20,100,C,5.5\n";
    assert_eq!(read_bytes(text, &[]).unwrap().0[0].time, QuoteTime::At("2014-03-03T20:45:00Z".parse().unwrap()));
}

//! Saved replies of brokers' and vendors' APIs. Each has the shape and the field names of its
//! vendor's, around the made-up chain.

use jiff::{Timestamp, civil::date};
use serde_json::{Map, Value, json};

use super::*;

/// 15:00 in New York on the chain's day.
const NOW: i64 = 1_393_876_800;
const LAST_WEEK: i64 = NOW - 6 * 86_400;

/// One quote's fields, as vendors write them.
#[derive(Clone)]
struct Line {
    osi: String,
    day: String,
    strike: f64,
    side: &'static str,
    bid: f64,
    ask: f64,
}

fn lines() -> Vec<Line> {
    let line = |quote: Quote| {
        let (Contract { expiration, strike, option_type, .. }, Price::Market { bid, ask }) =
            (quote.contract, quote.price)
        else {
            unreachable!()
        };
        let osi = format!("XYZ{}{}{:08}", expiration.strftime("%y%m%d"), option_type.as_str(), 1000.0 * strike);
        let side = if option_type == OptionType::Call { "call" } else { "put" };
        Line { osi, day: expiration.to_string(), strike, side, bid: bid.unwrap(), ask: ask.unwrap() }
    };
    expected().into_iter().map(line).collect()
}

fn each(record: impl Fn(&Line) -> Value) -> Value {
    lines().iter().map(record).collect()
}

fn pairs(record: impl Fn(&Line, &Line) -> Value) -> Value {
    lines().chunks(2).map(|pair| record(&pair[0], &pair[1])).collect()
}

/// An object in which each record lies under its own keys.
fn keyed(entry: impl Fn(&Line) -> (Vec<String>, Value)) -> Value {
    let mut all = Value::Object(Map::new());
    for (keys, record) in lines().iter().map(entry) {
        *keys.iter().fold(&mut all, |place, key| &mut place[key]) = record;
    }
    all
}

fn iso(seconds: i64) -> String {
    Timestamp::from_second(seconds).unwrap().to_string()
}

/// Each vendor's reply, and whether it has the spot.
fn replies() -> Vec<(&'static str, Value, bool)> {
    let nanos = NOW * 1_000_000_000;
    let of_side = |side: &str, record: &dyn Fn(&Line) -> Value| -> Value {
        lines().iter().filter(|line| line.side == side).map(record).collect()
    };
    let yahoo = |q: &Line| json!({"contractSymbol": q.osi, "strike": q.strike, "lastPrice": 1, "bid": q.bid, "ask": q.ask, "lastTradeDate": LAST_WEEK});
    let mut schwab = keyed(|q| {
        let record = json!([{"putCall": q.side, "symbol": q.osi, "bid": q.bid, "ask": q.ask, "tradeTimeInLong": LAST_WEEK,
            "quoteTimeInLong": NOW * 1000, "optionDeliverablesList": [{"symbol": "XYZ", "assetType": "STOCK"}]}]);
        (vec![format!("{}ExpDateMap", q.side), format!("{}:45", q.day), format!("{:.1}", q.strike)], record)
    });
    schwab["underlying"] = json!({"symbol": "XYZ", "bid": 99, "ask": 99.5, "close": 97, "last": 100});
    let etrade = |q: &Line| {
        json!({"symbol": "XYZ", "timeStamp": NOW, "optionType": q.side, "strikePrice": q.strike, "bid": q.bid,
        "ask": q.ask, "osiKey": q.osi.replace("XYZ", "XYZ---"), "OptionGreeks": {"iv": 0.3}})
    };
    let names = json!(["ticker", "time", "expiry", "strike", "right", "bid", "ask"]);
    let rows = each(|q| json!(["XYZ", iso(NOW), q.day, q.strike, q.side, q.bid, q.ask]));
    let by_column = |column: &dyn Fn(Vec<Value>) -> Value| -> Value {
        let values = |at: usize| rows.as_array().unwrap().iter().map(|row| row[at].clone()).collect();
        (0..7).map(|at| (names[at].as_str().unwrap(), column(values(at)))).collect()
    };
    vec![
        (
            "Cboe",
            json!({"timestamp": "2014-03-03 20:00:00", "data": {"symbol": "XYZ", "current_price": 100, "bid": 99, "ask": 99.5,
            "options": each(|q| json!({"option": q.osi, "bid": q.bid, "ask": q.ask, "last_trade_time": iso(LAST_WEEK)}))}}),
            true,
        ),
        (
            "Yahoo",
            json!({"optionChain": {"result": [{"strikes": [85, 90], "expirationDates": [1, 2, 3],
            "quote": {"symbol": "XYZ", "regularMarketPrice": 100, "regularMarketTime": NOW, "bid": 99, "ask": 99.5},
            "options": [{"calls": of_side("call", &yahoo), "puts": of_side("put", &yahoo)}]}]}}),
            true,
        ),
        ("Schwab", schwab, true),
        (
            "Tradier",
            json!({"options": {"option": each(|q| json!({"symbol": q.osi, "type": "option", "underlying": "XYZ", "bid": q.bid,
            "ask": q.ask, "trade_date": LAST_WEEK * 1000, "bid_date": NOW * 1000, "option_type": q.side}))}}),
            false,
        ),
        (
            "Polygon",
            json!({"status": "OK", "results": each(|q| json!({"day": {"close": 1, "last_updated": LAST_WEEK},
            "details": {"contract_type": q.side, "expiration_date": q.day, "strike_price": q.strike, "ticker": format!("O:{}", q.osi)},
            "last_trade": {"price": 1, "sip_timestamp": LAST_WEEK}, "underlying_asset": {"last_updated": LAST_WEEK, "price": 100, "ticker": "XYZ"},
            "last_quote": {"bid": q.bid, "ask": q.ask, "midpoint": 1, "last_updated": nanos}}))}),
            true,
        ),
        (
            "Alpaca",
            json!({"next_page_token": null, "snapshots": keyed(|q| (vec![q.osi.clone()], json!({"dailyBar": {"c": 1, "t": iso(LAST_WEEK)},
            "latestTrade": {"p": 1, "t": iso(LAST_WEEK)}, "latestQuote": {"ap": q.ask, "as": 5, "bp": q.bid, "t": iso(NOW)}})))}),
            false,
        ),
        (
            "tastytrade",
            json!({"data": {"items": each(|q| json!({"symbol": q.osi.replace("XYZ", "XYZ   "), "instrument-type": "Equity Option",
            "updated-at": iso(NOW), "bid": q.bid.to_string(), "ask": q.ask.to_string(), "mark": "1"}))}}),
            false,
        ),
        (
            "Interactive Brokers",
            each(|q| {
                json!({"contract": {"symbol": "XYZ", "lastTradeDateOrContractMonth": q.day.replace('-', ""),
            "strike": q.strike, "right": q.side}, "time": iso(NOW), "bid": q.bid, "ask": q.ask, "ticks": [],
            "bidGreeks": {"undPrice": 100}, "modelGreeks": {"undPrice": 100.2}})
            }),
            true,
        ),
        (
            "marketdata.app",
            json!({"s": "ok", "optionSymbol": each(|q| json!(q.osi)), "updated": each(|_| json!(NOW)),
            "bid": each(|q| json!(q.bid)), "ask": each(|q| json!(q.ask)), "underlyingPrice": each(|_| json!(100))}),
            true,
        ),
        (
            "E*TRADE",
            json!({"OptionChainResponse": {"OptionPair": pairs(|call, put| json!({"Call": etrade(call), "Put": etrade(put)}))}}),
            false,
        ),
        (
            "TradeStation",
            json!({"Options": each(|q| json!({"Bid": q.bid, "Ask": q.ask, "Time": iso(NOW),
            "Legs": [{"Underlying": "XYZ", "StrikePrice": q.strike, "Expiration": q.day, "OptionType": q.side}]}))}),
            false,
        ),
        (
            "ThetaData",
            json!({"header": {"format": ["time", "bid", "ask"]}, "response": each(|q| json!({"ticks": [[iso(NOW), q.bid, q.ask]],
            "contract": {"root": "XYZ", "expiration": q.day, "strike": 1000.0 * q.strike, "right": q.side}}))}),
            false,
        ),
        (
            "keys alone",
            keyed(|q| {
                (
                    vec!["XYZ".into(), q.day.clone(), q.strike.to_string(), q.side.into()],
                    json!({"bid": q.bid, "ask": q.ask, "time": iso(NOW)}),
                )
            }),
            false,
        ),
        ("pandas, split", json!({"columns": names, "data": rows}), false),
        ("pandas, columns", by_column(&|values| (0..).map(|row: u32| row.to_string()).zip(values).collect()), false),
        ("columns", by_column(&Value::Array), false),
    ]
}

fn in_order(mut quotes: Vec<Quote>) -> Vec<Quote> {
    quotes
        .sort_by_key(|quote| (quote.contract.expiration, quote.contract.strike.to_bits(), quote.contract.option_type));
    quotes
}

#[test]
fn every_reply_gives_each_quotes_own_prices_and_time() {
    let mut faults = Vec::new();
    for (vendor, reply, has_spot) in replies() {
        let mut wanted = expected();
        for quote in &mut wanted {
            quote.time = QuoteTime::At(Timestamp::from_second(NOW).unwrap());
            quote.underlying_price = quote.underlying_price.filter(|_| has_spot);
        }
        for text in [reply.to_string(), format!("{reply:#}"), format!("{reply}\n{reply}\n")] {
            match read_bytes(text, &["--strict"]) {
                Ok((quotes, _)) if in_order(quotes[..40.min(quotes.len())].to_vec()) == wanted => {}
                Ok((quotes, said)) => faults.push(format!("{vendor}: {said}: {:?}", quotes[0])),
                Err(error) => faults.push(format!("{vendor}: {error}")),
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn a_web_pages_table_takes_its_dates_from_its_headings_and_remarks() {
    let mut rows = Vec::new();
    for pair in lines().chunks(2) {
        rows.extend((pair[0].strike == 85.0).then(|| json!({"expirygroup": pair[0].day, "strike": null})));
        rows.push(json!({"expirygroup": "", "expiryDate": "Apr 17", "c_Bid": pair[0].bid, "c_Ask": pair[0].ask, "strike": pair[0].strike,
            "p_Bid": pair[1].bid, "p_Ask": pair[1].ask, "drillDownURL": format!("/stocks/xyz/options/{}", pair[0].osi.to_lowercase())}));
    }
    let table = json!({"headers": {"c_Bid": "Bid", "strike": "Strike"}, "rows": rows});
    let reply = json!({"data": {"lastTrade": "LAST TRADE: $100.00 (AS OF MAR 3, 2014)", "table": table}});
    let mut wanted = expected();
    wanted.iter_mut().for_each(|quote| quote.underlying_price = None);
    assert_eq!(read_bytes(reply.to_string(), &["--strict"]).unwrap().0, wanted);
}

#[test]
fn coin_exchanges_names_give_the_contract_and_the_kind() {
    let millis = NOW * 1000;
    let replies = [
        json!({"result": [{"instrument_name": "BTC-PERPETUAL", "bid_price": 1, "ask_price": 2, "creation_timestamp": millis},
            {"instrument_name": "BTC-7MAR14-700-C", "bid_price": 0.1, "ask_price": 0.2, "creation_timestamp": millis},
            {"instrument_name": "BTC-7MAR14-800-C", "bid_price": null, "ask_price": 0.1, "creation_timestamp": millis}]}),
        json!({"code": "0", "data": [{"instId": "BTC-USD-140307-700-C", "bidPx": "0.1", "askPx": "0.2", "ts": millis.to_string()}]}),
        json!({"result": {"list": [{"symbol": "BTC-7MAR14-700-C-USDT", "bid1Price": "0.1", "ask1Price": "0.2"}]}, "time": millis}),
        json!([{"symbol": "BTC-140307-700-C", "bidPrice": "0.1", "askPrice": "0.2", "strikePrice": "700", "exercisePrice": "650", "closeTime": millis}]),
    ];
    let name = "BTC".parse().unwrap();
    let contract = Contract { root: name, expiration: date(2014, 3, 7), strike: 700.0, option_type: OptionType::Call };
    let time = QuoteTime::At(Timestamp::from_second(NOW).unwrap());
    let mut wanted = Quote::new(name, time, contract, Price::Market { bid: Some(0.1), ask: Some(0.2) });
    wanted.underlying_kind = Some(rectivol::market::UnderlyingKind::Coin);
    for reply in replies {
        assert_eq!(read_bytes(reply.to_string(), &["--strict"]).map(|read| read.0[0]), Ok(wanted), "{reply}");
    }
}

#[test]
fn a_quiet_contract_stands_on_the_replys_day_but_a_history_keeps_its_days() {
    let record = |q: &Line, time: i64| json!({"symbol": q.osi, "bid": q.bid, "ask": q.ask, "bid_date": time * 1000});
    let times = |reply: Value| {
        let times = read_bytes(reply.to_string(), &[]).unwrap().0.into_iter().map(|quote| format!("{:?}", quote.time));
        Vec::from_iter(times.collect::<std::collections::BTreeSet<_>>())
    };
    let time = |q: &Line| [NOW, LAST_WEEK, 0][q.strike as usize % 3];
    assert_eq!(times(each(|q| record(q, time(q)))), ["At(2014-03-03T14:30:00Z)", "At(2014-03-03T20:00:00Z)"]);
    let history = json!([each(|q| record(q, LAST_WEEK)), each(|q| record(q, NOW))]);
    assert_eq!(times(history), ["At(2014-02-25T20:00:00Z)", "At(2014-03-03T20:00:00Z)"]);
}

#[test]
fn replies_that_are_too_deep_too_large_uneven_or_cut_short_are_refused() {
    let whole = replies()[0].1.to_string();
    for (text, reason) in [
        (format!("{}1{}", "{\"a\":".repeat(100_000), "}".repeat(100_000)), "more than 32 levels"),
        (format!("{{\"a\":[{}0]}}", "0,".repeat(5_000_000)), "more than 5000000 values"),
        (json!({"strike": [90, 95], "bid": [1], "ask": [1, 2]}).to_string(), "strike has 2 values and bid has 1"),
        (whole[..whole.len() / 2].into(), "not valid JSON"),
        (json!({"error": "too many requests"}).to_string(), "its columns are: error"),
    ] {
        assert_says(&read_bytes(text, &[]).unwrap_err(), &["quotes.csv", reason]);
    }
}

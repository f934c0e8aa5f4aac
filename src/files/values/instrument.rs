//! Names that spell out a contract: the Options Symbology Initiative's, such as
//! `SPXW  240119C04700000`, and the coin exchanges', such as `BTC-14MAR25-70000-C`.

use jiff::civil::Date;

use super::stamp::{Reading, full_year};
use crate::market::{Contract, OptionType, Symbol};

/// The option that a name spells out.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::files) struct Instrument {
    pub contract: Contract,
    pub is_on_coin: bool,
}

impl Instrument {
    pub fn parse(text: &str) -> Option<Self> {
        // A web page's link may end in the name.
        let text =
            if text.starts_with(['/', 'h']) && text.matches('/').count() > 2 { text.rsplit('/').next()? } else { text };
        let listed = osi(text).map(|contract| Self { contract, is_on_coin: false });
        listed.or_else(|| on_coin(text).map(|contract| Self { contract, is_on_coin: true }))
    }
}

/// Also takes Polygon's `O:` prefix, padding with dashes, OptionMetrics' unpadded strike after a
/// space, and the brokers' `.SPY240119C470.5`, whose strike is in whole units.
fn osi(text: &str) -> Option<Contract> {
    let text = text.strip_prefix("O:").or(text.strip_prefix("o:")).unwrap_or(text);
    let (text, brokers) = text.strip_prefix(['.', '-']).map_or((text, false), |rest| (rest, true));
    let (head, strike) = text.split_at_checked(text.rfind(['C', 'P', 'c', 'p'])?)?;
    let option_type = if strike.starts_with(['C', 'c']) { OptionType::Call } else { OptionType::Put };
    let strike = &strike[1..];
    let (root, date) = head.split_at_checked(head.len().checked_sub(6)?)?;
    let strike = match strike.parse::<f64>().ok()? {
        value if is_digits(strike) && (strike.len() == 8 || (!brokers && root.ends_with(' '))) => value / 1000.0,
        value if brokers && value.is_finite() => value,
        _ => return None,
    };
    let root = Some(root.trim_end().trim_end_matches('-')).filter(|root| root.len() <= 6)?;
    Some(Contract { root: super::name(root).ok()?, expiration: packed_date(date)?, strike, option_type })
}

/// Deribit's and Bybit's `BTC-14MAR25-70000-C`, Binance's `BTC-250314-70000-C` and OKX's `BTC-USD-250314-70000-C`.
fn on_coin(text: &str) -> Option<Contract> {
    let text = ["-USDT", "-USDC"].iter().find_map(|settled| text.strip_suffix(settled)).unwrap_or(text);
    let mut parts = text.rsplitn(3, '-');
    let option_type = super::option_type(parts.next().filter(|side| side.len() == 1)?)?;
    // Deribit writes 0.625 as `0d625`.
    let strike = parts.next()?.replace(['d', 'D'], ".").parse().ok().filter(|strike: &f64| strike.is_normal())?;
    let (root, expiration) = coin_future(parts.next()?)?;
    Some(Contract { root, expiration, strike, option_type })
}

/// The coin and the expiry of a future such as `BTC-28MAR25`.
pub(in crate::files) fn coin_future(text: &str) -> Option<(Symbol, Date)> {
    let (coin, date) = text.rsplit_once('-')?;
    let coin = coin.strip_suffix("-USD").unwrap_or(coin);
    let is_coin = coin.len() > 2 && (!coin.contains('-') || coin.contains("-USD"));
    let expiration = packed_date(date).or_else(|| Some(Reading::of(date).under(None)?.date));
    Some((super::name(coin).ok().filter(|_| is_coin)?, expiration.filter(|_| date.len() > 5)?))
}

/// `YYMMDD`.
fn packed_date(text: &str) -> Option<Date> {
    let part = |at: usize| text.get(at..at + 2).filter(|_| text.len() == 6 && is_digits(text))?.parse::<i8>().ok();
    Date::new(full_year(part(0)?.into()), part(2)?, part(4)?).ok()
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_contract() {
        let contract = Contract {
            root: "ABCW".parse().unwrap(),
            expiration: jiff::civil::date(2024, 1, 5),
            strike: 47.5,
            option_type: OptionType::Put,
        };
        let listed = "ABCW  240105P00047500|O:ABCW240105P00047500|abcw240105p00047500|ABCW 240105P47500|\
            .ABCW240105P47.5|ABCW--240105P00047500|/stocks/abcw/options/abcw--240105p00047500";
        let on_coin = "ABCW-5JAN24-47d5-P|ABCW-240105-47.5-P|ABCW-USD-240105-47.5-P|ABCW-05JAN24-47.5-P-USDT|\
            ABCW-20240105-47.5-P";
        for (texts, is_on_coin) in [(listed, false), (on_coin, true)] {
            for text in texts.split('|') {
                assert_eq!(Instrument::parse(text), Some(Instrument { contract, is_on_coin }), "{text}");
            }
        }
        let others = ["SPX", "ABC241319P00047500", "éé240119P", "BTC-28MAR25", "BTC-CS-14MAR25-70000_80000"];
        assert_eq!(others.map(Instrument::parse), [None; 5]);
    }
}

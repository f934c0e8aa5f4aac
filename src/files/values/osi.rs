//! Contract symbols of the Options Symbology Initiative, such as `SPXW  240119C04700000`.

use jiff::civil::Date;

use crate::market::{Contract, OptionType};

/// The contract that a symbol spells out.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::files) struct Osi(pub Contract);

impl Osi {
    /// Also takes Polygon's `O:` prefix, OptionMetrics' unpadded strike after a space, and the
    /// brokers' `.SPY240119C470.5`, whose strike is in whole units.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.strip_prefix("O:").or(text.strip_prefix("o:")).unwrap_or(text);
        let (text, brokers) = text.strip_prefix(['.', '-']).map_or((text, false), |rest| (rest, true));
        let (head, strike) = text.split_at_checked(text.rfind(['C', 'P', 'c', 'p'])?)?;
        let option_type = if strike.starts_with(['C', 'c']) { OptionType::Call } else { OptionType::Put };
        let strike = &strike[1..];
        let (root, date) = head.split_at_checked(head.len().checked_sub(6)?)?;
        let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
        let strike = match strike.parse::<f64>().ok()? {
            value if digits(strike) && (strike.len() == 8 || (!brokers && root.ends_with(' '))) => value / 1000.0,
            value if brokers && value.is_finite() => value,
            _ => return None,
        };
        if !digits(date) || root.trim_end().len() > 6 {
            return None;
        }
        let part = |at: usize| date[at..at + 2].parse::<i8>().ok();
        let expiration = Date::new(super::stamp::full_year(part(0)?.into()), part(2)?, part(4)?).ok()?;
        Some(Self(Contract { root: super::name(root).ok()?, expiration, strike, option_type }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_contract() {
        let expected = Contract {
            root: "ABCW".parse().unwrap(),
            expiration: jiff::civil::date(2024, 1, 19),
            strike: 47.5,
            option_type: OptionType::Put,
        };
        for text in ["ABCW  240119P00047500", "O:ABCW240119P00047500", "abcw240119p00047500", "ABCW 240119P47500"] {
            assert_eq!(Osi::parse(text), Some(Osi(expected)), "{text}");
        }
        assert_eq!(Osi::parse(".ABCW240119P47.5"), Some(Osi(expected)));
        assert_eq!(["SPX", "ABC241319P00047500", "éé240119P"].map(Osi::parse), [None; 3]);
    }
}

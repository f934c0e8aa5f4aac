//! What a column can mean, and the names that vendors give it.

use std::str::FromStr;

use crate::{market::OptionType, named::named_enum};

named_enum! {
    /// What a column holds, by the name that `--column` knows it by.
    pub(super) enum Role {
        Underlying = "underlying",
        Root = "root",
        Contract = "contract",
        Expiration = "expiration",
        Strike = "strike",
        OptionType = "option_type",
        QuoteDate = "quote_date",
        QuoteTime = "quote_time",
        Bid = "bid",
        Ask = "ask",
        Price = "price",
        ImpliedVol = "implied_vol",
        UnderlyingPrice = "underlying_price",
        UnderlyingBid = "underlying_bid",
        UnderlyingAsk = "underlying_ask",
        UnderlyingKind = "underlying_kind",
        Forward = "forward",
        Rate = "rate",
        ExerciseStyle = "exercise_style",
        AmSettlement = "am_settlement",
        Revision = "revision",
    }
}

impl Role {
    /// The roles of which a row of calls and puts side by side has two.
    pub const SIDED: [Self; 5] = [Self::Bid, Self::Ask, Self::Price, Self::ImpliedVol, Self::Contract];
    pub const NUMBERS: [Self; 10] = [
        Self::Strike,
        Self::Bid,
        Self::Ask,
        Self::Price,
        Self::ImpliedVol,
        Self::UnderlyingPrice,
        Self::UnderlyingBid,
        Self::UnderlyingAsk,
        Self::Forward,
        Self::Rate,
    ];

    /// Names without case or punctuation, best first; rectivol's own leads.
    fn aliases(self) -> &'static str {
        match self {
            Self::Underlying => {
                "underlying underlyingsymbol underlyingticker undsymbol undticker stocksymbol actsymbol basesymbol \
                 tckrsymb ticker symbol sym underlier stock asset"
            }
            Self::Root => "root optionroot rootsymbol osiroot tradingclass",
            Self::Contract => "contract contractsymbol optionsymbol osi osisymbol occsymbol contractid contractname",
            Self::Expiration => {
                "expiration expirationdate expiry expirydate expiredate expirdate expdate exdate expirydt xprydt \
                 optionexpiration maturitydate maturity expires exp"
            }
            Self::Strike => "strike strikeprice strikepr strkpric exerciseprice strikepx k",
            Self::OptionType => {
                "optiontype cpflag callput putcall callorput putorcall contracttype opttype optiontyp optntp right \
                 optionright cp pc type side kind flag"
            }
            Self::QuoteDate => {
                "quotedate date datadate tradedate tradingdate traddt asofdate asof datepulled snapshotdate \
                 valuationdate pricedate pricingdate businessdate observationdate tdate day"
            }
            Self::QuoteTime => {
                "quotetime quotedatetime quotetimestamp quotereadtime snapshottime datetime timestamp tsevent \
                 quoteunixtime time ts"
            }
            Self::Bid => "bid bideod bestbid bidprice bidpx closebid bidclose closingbid pricebid bidpx00 bid1545",
            Self::Ask => {
                "ask askeod bestoffer bestask offer askprice offerprice askpx closeask askclose closingask priceask \
                 askpx00 ask1545"
            }
            Self::Price => {
                "price settlement settlementprice settle settleprice settlepr sttlmpric mid midprice midpoint mark \
                 markprice optionprice premium close closeprice closingprice last lastprice lastsale ltp"
            }
            Self::ImpliedVol => {
                "impliedvol impliedvolatility implvolatility implvol impvol iv ivol midiv markiv \
                 impliedvolatility1545 volatility sigma"
            }
            Self::UnderlyingPrice => {
                "underlyingprice underlyinglast underlyingclose underlyinglastprice underlyingvalue underlyingpx \
                 undprice undrlygpric spot spotprice stockprice stkpx stockpriceclose stockclose indexlevel \
                 activeunderlyingprice activeunderlyingprice1545 underlying"
            }
            Self::UnderlyingBid => "underlyingbid underlyingbideod underlyingbid1545",
            Self::UnderlyingAsk => "underlyingask underlyingaskeod underlyingask1545",
            Self::UnderlyingKind => "underlyingkind underlyingtype",
            Self::Forward => "forward forwardprice futureprice futuresprice fwdpx",
            Self::Rate => "rate interestrate riskfreerate riskfree irate",
            Self::ExerciseStyle => "exercisestyle exercisetype optionstyle style exercise",
            Self::AmSettlement => "amsettlement",
            Self::Revision => "revision",
        }
    }

    fn rank(self, key: &str) -> Option<usize> {
        self.aliases().split(' ').position(|alias| alias == key)
    }
}

/// A role, for the calls or the puts alone where a row has both.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Field {
    pub role: Role,
    pub side: Option<OptionType>,
}

impl FromStr for Field {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim().to_ascii_lowercase().replace('-', "_");
        let field = match text.split_once('_') {
            Some(("call", role)) => Role::from_name(role).map(|role| Self { role, side: Some(OptionType::Call) }),
            Some(("put", role)) => Role::from_name(role).map(|role| Self { role, side: Some(OptionType::Put) }),
            _ => Role::from_name(&text).map(|role| Self { role, side: None }),
        };
        field.filter(|field| field.side.is_none() || Role::SIDED.contains(&field.role)).ok_or_else(|| {
            let names: Vec<_> = Role::ALL.iter().map(|role| role.as_str()).collect();
            format!("the fields are {}; and call_bid, put_ask and so on for rows that hold both", names.join(", "))
        })
    }
}

/// A column's name in lower case, without punctuation, a unit in brackets, or the `.1` that pandas
/// gives a repeat.
pub(super) fn key(name: &str) -> String {
    let name = name.strip_suffix(".1").unwrap_or(name);
    let name = name.rfind(['(', '[']).filter(|&at| at > 0).map_or(name, |at| &name[..at]);
    let key: String = name.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect();
    key.strip_suffix("pct").or(key.strip_suffix("percent")).unwrap_or(&key).to_owned()
}

/// All that a column of this name could be, each with its rank among the names for that role.
pub(super) fn meanings(name: &str) -> Vec<(Field, usize)> {
    let whole = key(name);
    let plain = |key: &str, penalty: usize| -> Vec<_> {
        Role::ALL.iter().filter_map(|&role| Some((Field { role, side: None }, role.rank(key)? + penalty))).collect()
    };
    let mut found = plain(&whole, 0);
    for (side, marks) in
        [(OptionType::Call, ["calls", "call", "ce", "c"]), (OptionType::Put, ["puts", "put", "pe", "p"])]
    {
        let rests = marks.into_iter().flat_map(|mark| [whole.strip_prefix(mark), whole.strip_suffix(mark)]).flatten();
        for (rest, role) in rests.flat_map(|rest| Role::SIDED.map(|role| (rest, role))) {
            // A column called just "call" holds the calls' prices, unless its values say otherwise.
            let rank = role.rank(rest).or((rest.is_empty() && whole.len() > 2 && role == Role::Price).then_some(50));
            found.extend(rank.map(|rank| (Field { role, side: Some(side) }, rank)));
        }
    }
    match name.rsplit_once('.') {
        // A nested key, such as `details.strike_price`.
        Some((_, inner)) if found.is_empty() => plain(&key(inner), 100),
        _ => found,
    }
}

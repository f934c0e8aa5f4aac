//! What a column can mean, and the names that vendors give it.

use std::{str::FromStr, sync::LazyLock};

use foldhash::HashMap;

use crate::{market::OptionType, named::named_enum};

/// What is put before the name of a field that a record takes from above it in a reply.
pub(super) const INHERITED: &str = "../";
/// The rank from which a name is known only by its last part, or only in a reply.
pub(super) const INDIRECT: usize = 100;

/// Names for a quote's time that say too little in a table, where they may be those of a database's row.
const TIMES_IN_REPLIES: &str = "biddate bidtime bidtimestamp askdate asktime asktimestamp updated updatedat lastupdated \
    lastupdate updatetime creationtimestamp regularmarkettime usout t";
/// Names for a price, best first, where it is the underlying's.
const LEVELS: &str = "currentprice regularmarketprice price last lastprice lasttradeprice ltp mark mid close";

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
        TradeTime = "trade_time",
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
        ContractsTraded = "contracts_traded",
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
            Self::Root => "root optionroot rootsymbol optionrootsymbol osiroot tradingclass",
            Self::Contract => "contract contractsymbol optionsymbol osi osisymbol occsymbol contractid contractname",
            Self::Expiration => {
                "expiration expirationdate expiry expirydate expiredate expirdate expdate exdate expirydt xprydt \
                 optionexpiration maturitydate maturity expires exp expirationtimestamp lasttradedateorcontractmonth"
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
                "quotetime quotedatetime quotetimestamp quotetimeinlong quotereadtime snapshottime snapshotutc \
                 datetime datetimeutc timestamp timestamputc tsrecv tsevent quoteunixtime time timeutc ts"
            }
            Self::TradeTime => {
                "tradetime lasttradetime lasttradedatetime lasttradedate tradetimeinlong lasttimestamp closetime"
            }
            Self::Bid => {
                "bid bideod bestbid bidprice bidpx closebid bidclose closingbid pricebid bidpx00 bid1545 \
                 bestbidprice bid1price topbidprice buyprice1 bp"
            }
            Self::Ask => {
                "ask askeod bestoffer bestask offer askprice offerprice askpx closeask askclose closingask priceask \
                 askpx00 ask1545 bestaskprice ask1price topaskprice sellprice1 ap"
            }
            Self::Price => {
                "price settlement settlementprice settle settleprice settlepr sttlmpric mid midprice midpoint mark \
                 markprice optionprice premium close closeprice closingprice last lastprice lastsale ltp \
                 markpx clspric"
            }
            Self::ImpliedVol => {
                "impliedvol impliedvolatility implvolatility implvol impvol iv ivol midiv markiv \
                 impliedvolatility1545 volatility sigma markvol"
            }
            Self::UnderlyingPrice => {
                "underlyingprice underlyinglast underlyingclose underlyinglastprice underlyingvalue underlyingpx \
                 undprice undrlygpric spot spotprice stockprice stkpx stockpriceclose stockclose indexlevel \
                 activeunderlyingprice activeunderlyingprice1545 underlyingspotprice indexprice \
                 idxpx underlying"
            }
            Self::UnderlyingBid => "underlyingbid underlyingbideod underlyingbid1545",
            Self::UnderlyingAsk => "underlyingask underlyingaskeod underlyingask1545",
            Self::UnderlyingKind => "underlyingkind underlyingtype",
            Self::Forward => "forward forwardprice futureprice futuresprice fwdpx",
            Self::Rate => "rate interestrate riskfreerate riskfree irate",
            Self::ExerciseStyle => "exercisestyle exercisetype optionstyle style exercise",
            Self::AmSettlement => "amsettlement",
            Self::ContractsTraded => "contractstraded ttltradgvol contracts noofcontracts",
            Self::Revision => "revision",
        }
    }
}

/// The roles that `key` is a name of, each with its rank among that role's names.
fn roles(key: &str) -> impl Iterator<Item = (Role, usize)> + use<> {
    static ROLES: LazyLock<HashMap<&str, Vec<(Role, usize)>>> = LazyLock::new(|| {
        let mut roles: HashMap<_, Vec<_>> = HashMap::default();
        let lists = Role::ALL.iter().map(|&role| (role, role.aliases(), 0));
        for (role, aliases, first) in lists.chain([(Role::QuoteTime, TIMES_IN_REPLIES, INDIRECT)]) {
            (first..)
                .zip(aliases.split(' '))
                .for_each(|(rank, alias)| roles.entry(alias).or_default().push((role, rank)));
        }
        roles
    });
    ROLES.get(key).into_iter().flatten().copied()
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
    if let Some(path) = name.strip_prefix(INHERITED) {
        return nested_meanings(path, true);
    }
    let whole = key(name);
    let mut found: Vec<_> = roles(&whole).map(|(role, rank)| (Field { role, side: None }, rank)).collect();
    for (side, marks) in
        [(OptionType::Call, ["calls", "call", "ce", "c"]), (OptionType::Put, ["puts", "put", "pe", "p"])]
    {
        for rest in marks.into_iter().flat_map(|mark| [whole.strip_prefix(mark), whole.strip_suffix(mark)]).flatten() {
            // A column called just "call" holds the calls' prices, unless its values say otherwise.
            let bare = (rest.is_empty() && whole.len() > 2).then_some((Role::Price, 50));
            let sided = roles(rest).filter(|(role, _)| Role::SIDED.contains(role)).chain(bare);
            found.extend(sided.map(|(role, rank)| (Field { role, side: Some(side) }, rank)));
        }
    }
    if name.contains('.') && found.iter().all(|(field, _)| field.side.is_none()) {
        found.extend(nested_meanings(name, false));
    }
    found
}

/// The meanings of a path such as `last_quote.bid`. Its outer keys say whose field it is: the
/// quote's own comes first, and a price above a record is the underlying's.
fn nested_meanings(path: &str, is_inherited: bool) -> Vec<(Field, usize)> {
    let (outer, leaf) = path.rsplit_once('.').unwrap_or(("", path));
    let (outer, leaf) = (key(outer), key(leaf));
    let mentions = |words: &[&str]| words.iter().any(|word| outer.contains(word));
    let names_underlying = mentions(&["underl", "stock", "spot"]);
    let is_underlyings = is_inherited || names_underlying;
    let is_trades = mentions(&["trade", "bar", "prev", "stats", "ohlc"]) || outer.ends_with("day");
    let distance = match () {
        () if is_underlyings => 5 + usize::from(!is_inherited),
        () if is_trades => 7,
        () if mentions(&["quote"]) => 1,
        () => 3,
    };
    let level = LEVELS.split(' ').chain(names_underlying.then_some("value")).position(|name| name == leaf);
    let level = level.filter(|_| is_underlyings && !mentions(&["prev"])).map(|rank| (Role::UnderlyingPrice, 50 + rank));
    // A key such as `AAPL` over a part of a reply.
    let heading = (is_inherited && path == "key").then_some((Role::Underlying, 99));
    let found = roles(&leaf).filter_map(|(role, rank)| match role {
        Role::Bid if is_underlyings => Some((Role::UnderlyingBid, rank)),
        Role::Ask if is_underlyings => Some((Role::UnderlyingAsk, rank)),
        Role::Price | Role::ImpliedVol if is_underlyings => None,
        Role::Expiration | Role::OptionType | Role::Root | Role::Contract if names_underlying => None,
        Role::QuoteTime | Role::QuoteDate if is_trades => Some((Role::TradeTime, rank)),
        Role::Bid | Role::Ask if is_trades => None,
        _ => Some((role, rank)),
    });
    let found = found.chain(level).chain(heading);
    found.map(|(role, rank)| (Field { role, side: None }, distance * 2 * INDIRECT + rank)).collect()
}

//! Finding the quotes in a reply of any shape.
//!
//! A reply is taken as a tree of nodes. A node is an object, together with the objects that hang
//! from it by ordinary keys. Its children are the elements of its lists, the rows of its columns,
//! and the values under keys that are data: a side, a date, a strike, a symbol. Children that are
//! reached the same way share a place. The records are the nodes of the deepest places that name a
//! contract and have the best prices, and each inherits the fields and keys above it.

use foldhash::HashMap;
use jiff::civil::Date;
use serde_json::{Map, Value};

use crate::files::{
    ReadOptions,
    field::{INHERITED, Role, key, meanings},
    table::Cell,
    values::{self, Instrument, Reading},
};

/// Past these, keys are data that no rule knows, and their values are passed over.
const MAX_WORDS: usize = 20_000;
const MAX_KEY_BYTES: usize = 200;
/// The most fields that a record takes from one node above it.
const MAX_INHERITED: usize = 32;

/// Values by the number of their name in the [`Vocabulary`]. Of two with one name, the first stands.
pub(super) type Fields<'a> = Vec<(usize, Cell<'a>)>;

/// The names met so far, each with what it may mean.
pub(super) struct Vocabulary {
    numbers: HashMap<String, usize>,
    words: Vec<(String, Vec<Role>)>,
    /// What `--column` says.
    given: Vec<(String, Role)>,
}

impl Vocabulary {
    pub fn new(options: &ReadOptions) -> Self {
        let given = options.columns.iter().map(|(field, name)| (key(name), field.role)).collect();
        Self { numbers: HashMap::default(), words: Vec::new(), given }
    }

    pub fn name(&self, word: usize) -> &str {
        &self.words[word].0
    }

    fn word(&mut self, name: &str) -> Option<usize> {
        if !self.numbers.contains_key(name) && self.words.len() < MAX_WORDS {
            let given = self.given.iter().filter(|given| given.0 == key(name)).map(|given| given.1);
            let roles = meanings(name).into_iter().map(|(field, _)| field.role).chain(given).collect();
            self.numbers.insert(name.to_owned(), self.words.len());
            self.words.push((name.to_owned(), roles));
        }
        self.numbers.get(name).copied()
    }

    fn means(&self, word: usize, roles: &[Role]) -> bool {
        self.words[word].1.iter().any(|role| roles.contains(role))
    }

    fn prices(&self, word: usize) -> Prices {
        match () {
            () if self.means(word, &[Role::Bid, Role::Ask]) => Prices::Market,
            () if self.means(word, &[Role::Price, Role::ImpliedVol]) => Prices::Single,
            () => Prices::None,
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Prices {
    #[default]
    None,
    Single,
    Market,
}

/// What a key says of all that lies under it.
#[derive(Debug, Clone, Copy)]
enum Label<'a> {
    Date(Date),
    /// A field's name and value.
    Field(&'static str, &'a str),
}

impl<'a> Label<'a> {
    fn of(text: &'a str) -> Option<Self> {
        let word = key(text);
        let begins = |side| word.starts_with(side) && !word.contains("callput") && !word.contains("putcall");
        // Some vendors put the days left after the date, as in `2025-03-21:17`.
        let is_strike = |day: &str| day.parse::<f64>().is_ok() && (day.len() < 8 || day.contains('.'));
        let days = [text.split(':').next().unwrap_or(text), text].into_iter().filter(|day| !is_strike(day));
        let date = || days.clone().find_map(|day| Reading::of(day).under(None));
        let is_ticker = text.len() <= 10 && text.contains(char::is_uppercase) && !text.contains(char::is_lowercase);
        Some(match values::option_type(text) {
            Some(_) => Self::Field("option_type", text),
            None if Instrument::parse(text).is_some() => Self::Field("contract", text),
            None if begins("call") => Self::Field("option_type", "C"),
            None if begins("put") => Self::Field("option_type", "P"),
            None => match date() {
                Some(stamp) => Self::Date(stamp.date),
                None if text.parse::<f64>().is_ok() => Self::Field("strike", text),
                None => is_ticker.then_some(Self::Field("key", text))?,
            },
        })
    }
}

struct Node<'a> {
    parent: Option<usize>,
    place: usize,
    label: Option<Label<'a>>,
    fields: Fields<'a>,
    /// Its lists of words, which may be the column names of rows further down.
    headers: Vec<Vec<&'a str>>,
}

#[derive(Debug, Clone, Copy, Default)]
struct Place {
    parent: Option<usize>,
    names_contract: bool,
    prices: Prices,
}

/// How to reach some of a node's children.
enum Branch<'a> {
    Value(Option<Label<'a>>, &'a Value),
    Columns(Vec<(usize, Vec<&'a Value>)>),
}

struct Tree<'a, 'v> {
    vocabulary: &'v mut Vocabulary,
    nodes: Vec<Node<'a>>,
    places: Vec<Place>,
    routes: HashMap<(Option<usize>, String), usize>,
}

/// The records of a reply. Markers and other messages that are no quotes have none.
pub(super) fn find<'a>(reply: &'a Value, vocabulary: &mut Vocabulary) -> Result<Vec<Fields<'a>>, String> {
    match reply {
        Value::Object(object) if object.get("end_of_day").is_some_and(Value::is_string) => return Ok(Vec::new()),
        Value::Object(_) | Value::Array(_) => {}
        _ => return Err("not a JSON object".into()),
    }
    let mut tree = Tree { vocabulary, nodes: Vec::new(), places: vec![Place::default()], routes: HashMap::default() };
    tree.walk(reply, None, 0, None)?;
    Ok(tree.records())
}

impl<'a> Tree<'a, '_> {
    fn walk(
        &mut self,
        value: &'a Value,
        parent: Option<usize>,
        place: usize,
        label: Option<Label<'a>>,
    ) -> Result<(), String> {
        match value {
            Value::Array(list) => match self.header(list, parent) {
                Some((words, rows)) => {
                    for row in rows.iter().filter_map(Value::as_array) {
                        if row.len() != words.len() {
                            return Err(format!("a row has {} values for {} columns", row.len(), words.len()));
                        }
                        let fields = words.iter().zip(row).filter_map(|(word, value)| Some(((*word)?, cell(value)?)));
                        self.add(Node { parent, place, label, fields: fields.collect(), headers: Vec::new() });
                    }
                }
                None => list.iter().try_for_each(|element| self.walk(element, parent, place, label))?,
            },
            Value::Object(object) => {
                let mut node = Node { parent, place, label, fields: Vec::new(), headers: Vec::new() };
                let mut branches = Vec::new();
                self.flatten(object, "", &mut node, &mut branches)?;
                let parent = Some(self.add(node));
                for (route, branch) in branches {
                    let next = self.places.len();
                    let below = *self.routes.entry((Some(place), route)).or_insert(next);
                    self.places.extend((below == next).then_some(Place { parent: Some(place), ..Place::default() }));
                    match branch {
                        Branch::Value(label, value) => self.walk(value, parent, below, label)?,
                        Branch::Columns(columns) => (0..columns[0].1.len()).for_each(|row| {
                            let fields = columns.iter().filter_map(|(word, values)| Some((*word, cell(values[row])?)));
                            self.add(Node {
                                parent,
                                place: below,
                                label: None,
                                fields: fields.collect(),
                                headers: Vec::new(),
                            });
                        }),
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Gives `node` the fields of `object`, a nested one as `outer.inner`, and lists the ways on.
    fn flatten(
        &mut self,
        object: &'a Map<String, Value>,
        prefix: &str,
        node: &mut Node<'a>,
        branches: &mut Vec<(String, Branch<'a>)>,
    ) -> Result<(), String> {
        let columns = self.columns(object)?;
        let has_columns = !columns.is_empty();
        branches.extend(has_columns.then(|| (prefix.to_owned(), Branch::Columns(columns))));
        for (name, value) in object.iter().filter(|(name, _)| name.len() <= MAX_KEY_BYTES) {
            let path = || format!("{prefix}{name}");
            if let Some(cell) = cell(value) {
                let word = if prefix.is_empty() { self.vocabulary.word(name) } else { self.vocabulary.word(&path()) };
                node.fields.extend(word.map(|word| (word, cell)));
                continue;
            }
            match (Label::of(name), value) {
                _ if has_columns && column(value).is_some() => {}
                (Some(label), _) => branches.push((format!("{prefix}*"), Branch::Value(Some(label), value))),
                (None, Value::Object(inner)) => self.flatten(inner, &(path() + "."), node, branches)?,
                (None, Value::Array(list)) => {
                    let names = list.iter().map(|entry| entry.as_str().or(entry["name"].as_str()));
                    node.headers
                        .extend(names.collect::<Option<Vec<_>>>().filter(|_| node.headers.len() < MAX_INHERITED));
                    match &list[..] {
                        // The one leg of a quote is a part of it.
                        [Value::Object(leg)] if self.is_plain(leg) => {
                            self.flatten(leg, &(path() + "."), node, branches)?
                        }
                        _ => branches.push((path(), Branch::Value(None, value))),
                    }
                }
                (None, _) => {}
            }
        }
        Ok(())
    }

    /// Whether `object` has neither prices nor anything nested.
    fn is_plain(&mut self, object: &Map<String, Value>) -> bool {
        object.iter().all(|(name, value)| {
            cell(value).is_some()
                && self.vocabulary.word(name).is_none_or(|word| self.vocabulary.prices(word) == Prices::None)
        })
    }

    /// The lists of `object` as a table, if they hold prices or strikes and more.
    fn columns(&mut self, object: &'a Map<String, Value>) -> Result<Vec<(usize, Vec<&'a Value>)>, String> {
        let lists = object
            .iter()
            .filter_map(|(name, value)| column(value).and_then(|list| Some((self.vocabulary.word(name)?, list))));
        let mut lists: Vec<_> = lists.collect();
        let leads = [Role::Bid, Role::Ask, Role::Price, Role::ImpliedVol, Role::Strike];
        let lead = lists.iter().find(|(word, _)| self.vocabulary.means(*word, &leads)).filter(|_| lists.len() > 1);
        let Some(&(first, ref rows)) = lead else { return Ok(Vec::new()) };
        let rows = rows.len();
        let is_odd = |(word, list): &&(usize, Vec<_>)| list.len() != rows && self.vocabulary.means(*word, Role::ALL);
        if let Some((word, list)) = lists.iter().find(is_odd) {
            let [first, other] = [first, *word].map(|word| self.vocabulary.name(word));
            return Err(format!("{first} has {rows} values and {other} has {}", list.len()));
        }
        lists.retain(|(_, list)| list.len() == rows);
        Ok(lists)
    }

    /// For a list of rows of bare values: their column names, from the first row or from a list as long further up.
    fn header(&mut self, list: &'a [Value], parent: Option<usize>) -> Option<(Vec<Option<usize>>, &'a [Value])> {
        let first = list.first()?.as_array()?;
        let own = first.iter().map(Value::as_str).collect::<Option<Vec<_>>>().map(|names| (names, &list[1..]));
        let above =
            std::iter::successors(parent, |&node| self.nodes[node].parent).flat_map(|node| &self.nodes[node].headers);
        let mut headers =
            own.into_iter().chain(above.filter(|names| names.len() == first.len()).map(|names| (names.clone(), list)));
        headers.find_map(|(names, rows)| {
            let words: Vec<_> = names.iter().map(|name| self.vocabulary.word(name)).collect();
            let known = words.iter().flatten().filter(|&&word| self.vocabulary.means(word, Role::ALL));
            (known.count() > 1).then_some((words, rows))
        })
    }

    fn add(&mut self, node: Node<'a>) -> usize {
        let place = &mut self.places[node.place];
        place.names_contract |= matches!(node.label, Some(Label::Field("strike" | "contract", _)))
            || node.fields.iter().any(|(word, cell)| {
                // Text that only names a column, as `"strike": "Strike"` does, is no strike.
                let is_strike = self.vocabulary.means(*word, &[Role::Strike]) && has_digits(cell);
                is_strike || matches!(cell, Cell::Text(text) if Instrument::parse(text).is_some())
            });
        place.prices = node.fields.iter().map(|field| self.vocabulary.prices(field.0)).fold(place.prices, Prices::max);
        self.nodes.push(node);
        self.nodes.len() - 1
    }

    /// Which places hold the records.
    fn chosen(&self) -> Vec<bool> {
        let lineage = |place| std::iter::successors(Some(place), |&place: &usize| self.places[place].parent);
        let mut merits = vec![None; self.places.len()];
        for node in self.nodes.iter().filter(|node| !node.fields.is_empty()) {
            let names_contract = lineage(node.place).any(|place| self.places[place].names_contract);
            merits[node.place] = Some((names_contract, self.places[node.place].prices));
        }
        let best = merits.iter().copied().max().flatten();
        let mut chosen: Vec<_> = merits.iter().map(|merit| merit.is_some() && *merit == best).collect();
        for place in (0..chosen.len()).filter(|&place| merits[place].is_some() && merits[place] == best) {
            lineage(place).skip(1).for_each(|above| chosen[above] = false);
        }
        chosen
    }

    fn records(mut self) -> Vec<Fields<'a>> {
        let chosen = self.chosen();
        let mut bequests: HashMap<usize, Fields<'a>> = HashMap::default();
        let (mut records, mut heading) = (Vec::new(), None);
        for index in (0..self.nodes.len()).collect::<Vec<_>>() {
            let Node { parent, place, .. } = self.nodes[index];
            if !chosen[place] || self.nodes[index].fields.is_empty() {
                continue;
            }
            let mut fields = std::mem::take(&mut self.nodes[index].fields);
            if let Some(date) = heading_date(&fields).filter(|_| parent.is_some()) {
                heading = Some((parent, date));
                continue;
            }
            let mut dates: Vec<_> =
                heading.filter(|heading| heading.0 == parent).map(|heading| heading.1).into_iter().collect();
            let mut above = Some(index);
            while let Some(node) = above {
                match self.nodes[node].label {
                    Some(Label::Date(date)) => dates.push(date),
                    Some(Label::Field(name, text)) => {
                        fields.extend(self.inherited(name).map(|word| (word, Cell::text(text))))
                    }
                    None => {}
                }
                if node != index {
                    fields.extend_from_slice(bequests.entry(node).or_insert_with(|| self.bequest(node)));
                }
                above = self.nodes[node].parent;
            }
            // The nearest date is the expiration, unless the record has another. Any other is the quote date.
            let mut expiration = (!dates.is_empty()).then(|| self.expiration(&fields)).flatten();
            for date in dates {
                let name = if *expiration.get_or_insert(date) == date { "expiration" } else { "quote_date" };
                fields.extend(self.inherited(name).map(|word| (word, Cell::Stamp(date.into()))));
            }
            records.push(fields);
        }
        records
    }

    fn inherited(&mut self, name: &str) -> Option<usize> {
        self.vocabulary.word(&format!("{INHERITED}{name}"))
    }

    /// The fields that a node hands down: those that mean something there, and remarks that may give a date.
    fn bequest(&mut self, node: usize) -> Fields<'a> {
        let is_contract = self.places[self.nodes[node].place].names_contract;
        let mut bequest = Fields::new();
        for (word, cell) in self.nodes[node].fields.clone() {
            // A contract's own last price is not its underlying's.
            let is_own_price = is_contract && self.vocabulary.prices(word) != Prices::None;
            let name = self.vocabulary.name(word).to_owned();
            let is_remark = matches!(&cell, Cell::Text(text) if text.to_lowercase().contains("as of"));
            let is_symbol = matches!(&cell, Cell::Text(text) if Instrument::parse(text).is_some());
            let word = self.inherited(if is_remark { "title" } else { &name });
            let word = word.filter(|&word| is_remark || is_symbol || self.vocabulary.means(word, Role::ALL));
            bequest.extend(word.filter(|_| !is_own_price && !cell.is_blank()).map(|word| (word, cell)));
        }
        bequest.truncate(MAX_INHERITED);
        bequest
    }

    fn expiration(&self, fields: &Fields<'_>) -> Option<Date> {
        fields.iter().find_map(|(word, cell)| match cell {
            _ if self.vocabulary.means(*word, &[Role::Expiration]) => Some(cell.reading().under(None)?.date),
            Cell::Text(text) => Some(Instrument::parse(text)?.contract.expiration),
            _ => None,
        })
    }
}

/// The date of a row that has nothing else, and so heads the rows after it.
fn heading_date(fields: &Fields<'_>) -> Option<Date> {
    let mut given = fields.iter().filter(|field| !field.1.is_missing() && field.1 != Cell::text("false"));
    let only = given.next().filter(|field| matches!(field.1, Cell::Text(_)) && given.next().is_none())?;
    Some(only.1.reading().under(None)?.date)
}

fn has_digits(cell: &Cell<'_>) -> bool {
    !matches!(cell, Cell::Text(text) if !text.contains(|letter: char| letter.is_ascii_digit()))
}

/// `None` for a list or an object.
fn cell(value: &Value) -> Option<Cell<'_>> {
    match value {
        Value::Null => Some(Cell::BLANK),
        Value::Bool(flag) => Some(Cell::text(if *flag { "true" } else { "false" })),
        Value::Number(number) => number.as_f64().map(Cell::Number),
        Value::String(text) => Some(Cell::text(text)),
        Value::Array(_) | Value::Object(_) => None,
    }
}

/// The values of a list of bare values, or of an object keyed by row numbers, as pandas writes a column.
fn column(value: &Value) -> Option<Vec<&Value>> {
    let values: Vec<_> = match value {
        Value::Array(list) => list.iter().collect(),
        Value::Object(rows) if rows.keys().all(|row| row.parse::<u64>().is_ok()) => rows.values().collect(),
        _ => return None,
    };
    (!values.is_empty() && values.iter().all(|value| !value.is_array() && !value.is_object())).then_some(values)
}

//! Real chains for the benchmarks.

use std::{collections::BTreeMap, path::PathBuf, sync::Arc};

use rectivol::{
    files::{ReadOptions, read_quotes},
    market::{Chain, Quote, QuoteTime},
};

/// The chains of a file's first underlying, by date.
pub fn first_underlying(path: PathBuf) -> anyhow::Result<Vec<Chain>> {
    let (mut name, mut days) = (None, BTreeMap::<_, Vec<Quote>>::new());
    read_quotes(&[path], &ReadOptions::default(), &|_| Arc::default(), &mut |_| (), &mut |quote| {
        let QuoteTime::Close(date) = quote.time else { anyhow::bail!("give a file of end-of-day quotes") };
        if *name.get_or_insert(quote.underlying) == quote.underlying {
            days.entry(date).or_default().push(quote);
        }
        Ok(())
    })?;
    Ok(days.into_iter().map(|(date, quotes)| Chain::new(quotes[0].underlying, date, quotes)).collect())
}

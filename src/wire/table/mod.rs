//! Protobuf messages as the rows of an Arrow table, with columns named after their fields.

mod cell;
pub(super) mod ipc;

use std::sync::Arc;

use arrow::{
    array::{Array, ArrayRef, AsArray, Float64Array, Float64Builder, ListArray, RecordBatch, StructArray, UInt32Array},
    buffer::{NullBuffer, OffsetBuffer},
    datatypes::{Field, Fields, Schema},
};

pub(super) use cell::{Cell, Day, Instant, Plain, date_from_days};

use super::DecodeError;

/// Messages, each with the number of rows that it fills. `None` fills them with nulls.
pub(super) type Rows<'a, M> = Vec<Run<'a, M>>;
type Run<'a, M> = (Option<&'a M>, usize);

/// One field of the message `M`, as a column.
pub(super) struct Column<M> {
    pub name: &'static str,
    pub write: fn(&[Run<'_, M>]) -> ArrayRef,
    pub read: fn(&mut M, &dyn Array, usize) -> Option<()>,
}

/// Defines groups of [`Column`]s, each from a field's name and its [`Cell`].
macro_rules! columns {
    ($($group:ident for $message:ty { $($field:ident: $cell:ty,)+ })+) => {
        $(const $group: &[$crate::wire::table::Column<$message>] = &[$($crate::wire::table::Column {
            name: stringify!($field),
            write: |runs| {
                let runs = runs.iter().map(|&(message, rows)| (message.map(|message| &message.$field), rows));
                <$cell as $crate::wire::table::Cell<_>>::write(runs)
            },
            read: |message, column, row| {
                message.$field = <$cell as $crate::wire::table::Cell<_>>::read(column, row)?;
                Some(())
            },
        }),+];)+
    };
}

pub(super) use columns;

/// A table being written, a column at a time.
#[derive(Default)]
pub(super) struct Columns {
    fields: Vec<Field>,
    arrays: Vec<ArrayRef>,
}

impl Columns {
    pub fn add<M>(&mut self, group: &[Column<M>], runs: &[Run<'_, M>]) {
        for column in group {
            self.push(column.name, (column.write)(runs));
        }
    }

    /// Adds a repeated field that has a number for each of its message's rows.
    pub fn add_numbers<M>(&mut self, name: &str, runs: &[Run<'_, M>], numbers: fn(&M) -> &[f64]) {
        let mut column = Float64Builder::with_capacity(runs.iter().map(|(_, rows)| rows).sum());
        for &(message, rows) in runs {
            match message {
                Some(message) => column.append_slice(numbers(message)),
                None => column.append_nulls(rows),
            }
        }
        self.push(name, Arc::new(column.finish()));
    }

    /// Adds a repeated message as a list on the first of its owner's rows, and null on the rest.
    pub fn add_list<M, I>(&mut self, name: &str, group: &[Column<I>], runs: &[Run<'_, M>], items: fn(&M) -> &[I]) {
        let lists =
            || (runs.iter()).flat_map(|&(owner, rows)| (0..rows).map(move |row| owner.filter(|_| row == 0).map(items)));
        let all: Rows<I> = runs.iter().filter_map(|run| run.0).flat_map(items).map(|item| (Some(item), 1)).collect();
        let mut members = Self::default();
        members.add(group, &all);
        let members = StructArray::new(members.fields.into(), members.arrays, None);
        let list = ListArray::new(
            Arc::new(Field::new_list_field(members.data_type().clone(), true)),
            OffsetBuffer::from_lengths(lists().map(|list| list.map_or(0, <[I]>::len))),
            Arc::new(members),
            Some(NullBuffer::from_iter(lists().map(|list| list.is_some()))),
        );
        self.push(name, Arc::new(list));
    }

    /// Adds an optional message as a struct, one to a row.
    pub fn add_struct<'a, I: 'a>(
        &mut self,
        name: &str,
        group: &[Column<I>],
        items: impl Iterator<Item = Option<&'a I>>,
    ) {
        let (mut members, rows) = (Self::default(), items.map(|item| (item, 1)).collect::<Rows<I>>());
        members.add(group, &rows);
        let given = NullBuffer::from_iter(rows.iter().map(|(item, _)| item.is_some()));
        self.push(name, Arc::new(StructArray::new(members.fields.into(), members.arrays, Some(given))));
    }

    pub fn finish(self) -> RecordBatch {
        RecordBatch::try_new(Arc::new(Schema::new(self.fields)), self.arrays)
            .expect("every column is written from runs of the same length")
    }

    fn push(&mut self, name: &str, array: ArrayRef) {
        self.fields.push(Field::new(name, array.data_type().clone(), true));
        self.arrays.push(array);
    }
}

/// A table being read by column name. Columns that a later release adds are ignored.
pub(super) struct Reader<'a> {
    fields: &'a Fields,
    arrays: &'a [ArrayRef],
}

impl<'a> Reader<'a> {
    pub fn of(batch: &'a RecordBatch) -> Self {
        Self { fields: batch.schema_ref().fields(), arrays: batch.columns() }
    }

    pub fn column(&self, name: &str) -> Result<&'a dyn Array, DecodeError> {
        let (index, _) = self.fields.find(name).ok_or_else(|| DecodeError::invalid(name))?;
        Ok(&self.arrays[index])
    }

    pub fn numbers(&self, name: &str) -> Result<&'a Float64Array, DecodeError> {
        self.column(name)?.as_primitive_opt().ok_or_else(|| DecodeError::invalid(name))
    }

    pub fn count(&self, name: &str) -> Result<&'a UInt32Array, DecodeError> {
        self.column(name)?.as_primitive_opt().ok_or_else(|| DecodeError::invalid(name))
    }

    pub fn read<M: Default>(&self, groups: &[&[Column<M>]], row: usize) -> Result<M, DecodeError> {
        let mut message = M::default();
        for column in groups.iter().copied().flatten() {
            (column.read)(&mut message, self.column(column.name)?, row)
                .ok_or_else(|| DecodeError::invalid(column.name))?;
        }
        Ok(message)
    }

    pub fn read_list<I: Default>(&self, name: &str, group: &[Column<I>], row: usize) -> Result<Vec<I>, DecodeError> {
        let list = self.column(name)?.as_list_opt::<i32>().ok_or_else(|| DecodeError::invalid(name))?.value(row);
        let items = list.as_struct_opt().ok_or_else(|| DecodeError::invalid(name))?;
        let table = Reader { fields: items.fields(), arrays: items.columns() };
        (0..items.len()).map(|item| table.read(&[group], item)).collect()
    }
}

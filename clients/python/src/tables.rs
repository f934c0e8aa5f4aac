//! Arrow tables in and out through the PyCapsule interface, which shares their buffers.

use std::ffi::CStr;

use arrow::{
    array::{RecordBatchIterator, RecordBatchReader},
    ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader},
};
use pyo3::{prelude::*, types::PyCapsule};
use rectivol::cli::embedded::{Batches, Call};

use crate::errors::value_error;

const STREAM: &CStr = c"arrow_array_stream";

/// A command's flags, and the tables that stand in for files of these names.
#[derive(FromPyObject)]
pub struct Arguments<'py>(Vec<std::ffi::OsString>, Vec<(String, Bound<'py, PyAny>)>);

impl Arguments<'_> {
    pub fn into_call(self) -> PyResult<Call> {
        let tables = self.1.into_iter().map(|(name, table)| Ok((name.into(), import(&table)?)));
        Ok(Call { arguments: self.0, tables: tables.collect::<PyResult<_>>()? })
    }
}

fn import(table: &Bound<'_, PyAny>) -> PyResult<Batches> {
    let capsule = table.call_method0("__arrow_c_stream__")?.cast_into::<PyCapsule>()?;
    let stream = capsule.pointer_checked(Some(STREAM))?.cast::<FFI_ArrowArrayStream>();
    // SAFETY: the interface promises that a capsule of this name holds a stream, which its reader may move out.
    let reader = unsafe { RecordBatchStreamReader::from_raw(stream.as_ptr()) }.map_err(value_error)?;
    Ok(Batches { schema: reader.schema(), batches: reader.collect::<Result<_, _>>().map_err(value_error)? })
}

#[pyclass(frozen, module = "rectivol._core")]
pub struct Table(pub Batches);

#[pymethods]
impl Table {
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        // The interface lets a producer keep its own schema.
        drop(requested_schema);
        let reader = RecordBatchIterator::new(self.0.batches.clone().into_iter().map(Ok), self.0.schema.clone());
        PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(Box::new(reader)), STREAM)
    }
}

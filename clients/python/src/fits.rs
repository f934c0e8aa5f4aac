//! `rectivol fit` and `rectivol query`.

use std::{
    panic,
    path::PathBuf,
    sync::{
        atomic::{AtomicBool, Ordering},
        mpsc::{self, RecvTimeoutError},
    },
    thread,
    time::Duration,
};

use pyo3::prelude::*;
use rectivol::cli::embedded::{self, Notes};

use crate::{
    errors::exception,
    surface::Surface,
    tables::{Arguments, Table},
};

/// How often a long fit looks for Ctrl-C.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(100);

#[pyclass(frozen, module = "rectivol._core")]
pub struct Fits(embedded::Fits);

#[pyfunction]
pub fn fit(py: Python<'_>, arguments: Arguments<'_>, state: Option<&[u8]>) -> PyResult<(Fits, Notes)> {
    let call = arguments.into_call()?;
    let (fits, notes) = interruptibly(py, |stop| embedded::Fits::fit(call, state, stop))?.map_err(exception)?;
    Ok((Fits(fits), notes))
}

#[pymethods]
impl Fits {
    #[staticmethod]
    fn open(py: Python<'_>, folder: PathBuf) -> PyResult<Self> {
        py.detach(|| embedded::Fits::open(&folder)).map(Self).map_err(exception)
    }

    fn save(&self, py: Python<'_>, folder: PathBuf, formats: Vec<String>) -> PyResult<()> {
        py.detach(|| self.0.save(&folder, &formats)).map_err(exception)
    }

    fn state(&self) -> Option<Vec<u8>> {
        self.0.state()
    }

    fn table(&self, py: Python<'_>, name: &str, place: Option<usize>) -> PyResult<Table> {
        py.detach(|| self.0.table(name, place)).map(Table).map_err(exception)
    }

    fn find(&self, underlying: &str, date: Option<&str>) -> PyResult<Option<(usize, Surface)>> {
        let found = self.0.find(underlying, date).map_err(exception)?;
        Ok(found.map(|(place, surface)| (place, Surface(surface.clone()))))
    }

    fn query(&self, py: Python<'_>, arguments: Arguments<'_>) -> PyResult<(Table, Notes)> {
        let call = arguments.into_call()?;
        let (answers, notes) = py.detach(|| self.0.query(call)).map_err(exception)?;
        Ok((Table(answers), notes))
    }
}

/// Runs `work` on a thread of its own, as only the calling one hears signals. One sets the flag.
fn interruptibly<T: Send>(py: Python<'_>, work: impl FnOnce(&AtomicBool) -> T + Send) -> PyResult<T> {
    let stop = &AtomicBool::new(false);
    py.detach(|| {
        thread::scope(|scope| {
            let (running, ended) = mpsc::channel::<()>();
            let worker = thread::Builder::new().spawn_scoped(scope, move || {
                let _running = running;
                work(stop)
            })?;
            while ended.recv_timeout(SIGNAL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                Python::attach(|py| py.check_signals()).inspect_err(|_| stop.store(true, Ordering::Relaxed))?;
            }
            Ok(worker.join().unwrap_or_else(|cause| panic::resume_unwind(cause)))
        })
    })
}

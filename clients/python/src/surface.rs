//! A surface's look-ups over arrays, with NaN where the crate has no answer.

use std::str::FromStr;

use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::{prelude::*, types::PyDict};
use rectivol::{
    cli::embedded::{self, Notes},
    market::{Contract, ExerciseStyle, OptionType},
    surface,
    wire::{self, Encoding},
};

use crate::{
    errors::{exception, value_error},
    tables::{Arguments, Table},
};

type Numbers<'py> = PyReadonlyArray1<'py, f64>;
type Answers<'py> = PyResult<Bound<'py, PyArray1<f64>>>;

#[pyclass(frozen, eq, module = "rectivol._core")]
#[derive(PartialEq)]
pub struct Surface(pub surface::Surface);

#[pymethods]
impl Surface {
    #[staticmethod]
    fn decode(py: Python<'_>, message: &[u8]) -> PyResult<Self> {
        py.detach(|| wire::decode_surface(message)).map(Self).map_err(value_error)
    }

    fn encode(&self, py: Python<'_>, encoding: &str) -> PyResult<Vec<u8>> {
        let encodings = [("protobuf", Encoding::Protobuf), ("arrow", Encoding::Arrow), ("json", Encoding::Json)];
        let encoding = choose(encoding, &encodings)?;
        Ok(py.detach(|| wire::encode_surface(&self.0, encoding)))
    }

    /// What a pricer reads of every surface, without the cost of the whole message.
    fn head<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (surface, head) = (&self.0, PyDict::new(py));
        head.set_item("underlying", surface.underlying.as_str())?;
        head.set_item("quote_date", surface.quote_date.to_string())?;
        head.set_item("revision", surface.revision)?;
        head.set_item("valid_for", surface.valid_for.to_string())?;
        head.set_item("as_of", surface.as_of().to_string())?;
        head.set_item("status", surface.status.as_str())?;
        head.set_item("cause", surface.cause.map(|cause| cause.as_str()))?;
        head.set_item("age", surface.age)?;
        head.set_item("intraday", surface.intraday)?;
        head.set_item("spot", surface.spot())?;
        Ok(head)
    }

    fn years_to(&self, root: &str, expiration: &str) -> PyResult<f64> {
        Ok(self.0.years_to(parse(root)?, parse(expiration)?).unwrap_or(f64::NAN))
    }

    fn value(
        &self,
        py: Python<'_>,
        root: &str,
        expiration: &str,
        strike: f64,
        is_call: bool,
    ) -> PyResult<Option<[f64; 6]>> {
        let contract =
            Contract { root: parse(root)?, expiration: parse(expiration)?, strike, option_type: option_type(is_call) };
        let value = py.detach(|| self.0.value(&contract));
        Ok(value.map(|value| [value.years, value.forward, value.discount, value.implied_vol, value.price, value.band]))
    }

    fn at_times<'py>(&self, py: Python<'py>, what: &str, years: Numbers<'py>) -> Answers<'py> {
        let curve = choose(
            what,
            &[("forward", surface::Surface::forward as fn(_, _) -> _), ("discount", surface::Surface::discount)],
        )?;
        let years = years.as_slice()?;
        each(py, &[years.len()], |at| curve(&self.0, years[at]))
    }

    fn implied_vols<'py>(&self, py: Python<'py>, strikes: Numbers<'py>, years: Numbers<'py>) -> Answers<'py> {
        let (strikes, years) = (strikes.as_slice()?, years.as_slice()?);
        filled(py, &[strikes.len(), years.len()], |out| self.0.implied_vols(strikes, years, out))
    }

    fn at_points<'py>(&self, py: Python<'py>, what: &str, strikes: Numbers<'py>, years: Numbers<'py>) -> Answers<'py> {
        let look_up = choose(
            what,
            &[("band", surface::Surface::band as fn(_, _, _) -> _), ("local_vol", surface::Surface::local_vol)],
        )?;
        let (strikes, years) = (strikes.as_slice()?, years.as_slice()?);
        each(py, &[strikes.len(), years.len()], |at| look_up(&self.0, strikes[at], years[at]))
    }

    fn of_options<'py>(
        &self,
        py: Python<'py>,
        what: &str,
        style: &str,
        are_calls: PyReadonlyArray1<'py, bool>,
        strikes: Numbers<'py>,
        years: Numbers<'py>,
    ) -> Answers<'py> {
        use surface::Surface as Core;
        let measures = [
            ("price", Core::price as fn(_, _, _, _, _) -> _),
            ("delta", Core::delta),
            ("gamma", Core::gamma),
            ("vega", Core::vega),
            ("theta", Core::theta),
        ];
        let measure = choose(what, &measures)?;
        let style = choose(style, &[("european", ExerciseStyle::European), ("american", ExerciseStyle::American)])?;
        let (are_calls, strikes, years) = (are_calls.as_slice()?, strikes.as_slice()?, years.as_slice()?);
        each(py, &[are_calls.len(), strikes.len(), years.len()], |at| {
            measure(&self.0, option_type(are_calls[at]), style, strikes[at], years[at])
        })
    }

    fn roll(&self, py: Python<'_>, date: &str, spot: Option<f64>) -> PyResult<Option<Self>> {
        let date: jiff::civil::Date = parse(date)?;
        Ok(py.detach(|| self.0.roll(date, spot)).map(Self))
    }

    fn roll_to(&self, py: Python<'_>, instant: &str, spot: Option<f64>) -> PyResult<Option<Self>> {
        let instant: jiff::Timestamp = parse(instant)?;
        Ok(py.detach(|| self.0.roll_to(instant, spot)).map(Self))
    }

    fn refresh(&self, py: Python<'_>, arguments: Arguments<'_>) -> PyResult<((Self, usize, Table), Notes)> {
        let call = arguments.into_call()?;
        let ((surface, used, rectified), notes) = py.detach(|| embedded::refresh(&self.0, call)).map_err(exception)?;
        Ok(((Self(surface), used, Table(rectified)), notes))
    }
}

fn option_type(is_call: bool) -> OptionType {
    if is_call { OptionType::Call } else { OptionType::Put }
}

fn parse<T: FromStr<Err: std::fmt::Display>>(text: &str) -> PyResult<T> {
    text.parse().map_err(|error| value_error(format!("{text:?}: {error}")))
}

pub fn choose<T: Copy>(name: &str, choices: &[(&str, T)]) -> PyResult<T> {
    choices.iter().find(|choice| choice.0 == name).map(|choice| choice.1).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|choice| choice.0).collect();
        value_error(format!("{name:?} is not one of {}", names.join(", ")))
    })
}

fn each<'py>(py: Python<'py>, lengths: &[usize], answer: impl Fn(usize) -> Option<f64> + Send) -> Answers<'py> {
    filled(py, lengths, move |out| {
        out.iter_mut().enumerate().for_each(|(at, out)| *out = answer(at).unwrap_or(f64::NAN))
    })
}

/// A new array as long as the inputs, written without the GIL.
fn filled<'py>(py: Python<'py>, lengths: &[usize], fill: impl FnOnce(&mut [f64]) + Send) -> Answers<'py> {
    if lengths.iter().any(|&length| length != lengths[0]) {
        return Err(value_error("the arrays differ in length"));
    }
    // Through numpy's own function, which raises MemoryError where an allocation here would abort.
    let array = py.import("numpy")?.call_method1("zeros", (lengths[0],))?.cast_into::<PyArray1<f64>>()?;
    let mut writable = array.readwrite();
    let out = writable.as_slice_mut()?;
    py.detach(|| fill(out));
    Ok(array)
}

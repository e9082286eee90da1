//! Numbers from text and to text, in the two places where there are millions of them.

use crate::Vector;
use crate::beats::Column;
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use std::array::from_fn;
use std::ops::Range;

/// The significant digits of a number in a table.
const DIGITS: usize = 7;

/// The number on each line that is not empty, or `None` if one holds anything else.
#[pyfunction]
fn numbers<'py>(py: Python<'py>, text: &[u8]) -> Option<Column<'py>> {
    let lines = str::from_utf8(text).ok()?.split_ascii_whitespace();
    Some(lines.map(|line| line.parse().ok()).collect::<Option<Vec<f64>>>()?.into_pyarray(py))
}

/// The digits of a positive number, correctly rounded, and the power of ten of the first.
fn rounded(size: f64) -> ([u8; DIGITS], i32) {
    let exponent = size.log10().floor() as i32;
    let scaled = size * 10_f64.powi(DIGITS as i32 - 1 - exponent);
    // The product is good to far better than a millionth, so only a near tie needs exact work.
    if (1e6..1e7 - 1.0).contains(&scaled) && (scaled.fract() - 0.5).abs() > 1e-6 {
        let whole = (scaled + 0.5) as u32;
        let digit = |at| b'0' + (whole / 10_u32.pow((DIGITS - 1 - at) as u32) % 10) as u8;
        return (from_fn(digit), exponent);
    }
    let text = format!("{size:.*e}", DIGITS - 1);
    let digit = |at: usize| text.as_bytes()[at + usize::from(at > 0)];
    (from_fn(digit), text[DIGITS + 2..].parse().unwrap_or_default())
}

/// Appends `value` as C's `%.7g` would, but nothing for NaN.
fn write_number(out: &mut Vec<u8>, value: f64) {
    if value.is_nan() {
        return;
    }
    out.extend(value.is_sign_negative().then_some(b'-'));
    if value == 0.0 || value.is_infinite() {
        return out.extend(if value == 0.0 { "0" } else { "inf" }.bytes());
    }
    let (digits, exponent) = rounded(value.abs());
    let count = digits.iter().rposition(|digit| *digit != b'0').map_or(1, |at| at + 1);
    if (-4..0).contains(&exponent) {
        out.extend(&b"0.000"[..(1 - exponent) as usize]);
        return out.extend(&digits[..count]);
    }
    let is_plain = (0..DIGITS as i32).contains(&exponent);
    let point = if is_plain { exponent as usize + 1 } else { 1 };
    out.extend(&digits[..point]);
    if count > point {
        out.push(b'.');
        out.extend(&digits[point..count]);
    }
    if !is_plain {
        out.extend([b'e', if exponent < 0 { b'-' } else { b'+' }]);
        let size = exponent.unsigned_abs();
        let places = [size / 100, size / 10 % 10, size % 10].map(|digit| b'0' + digit as u8);
        out.extend(&places[usize::from(size < 100)..]);
    }
}

/// A table's column: numbers, or each row's position among cells that are ready to write.
#[derive(FromPyObject)]
enum Cells<'py> {
    Numbers(Vector<'py>),
    Coded(PyReadonlyArray1<'py, isize>, Vec<Bound<'py, PyBytes>>),
}

fn write_rows(columns: &[Cells], rows: Range<usize>) -> Option<Vec<u8>> {
    let mut out = vec![];
    for row in rows {
        for (at, column) in columns.iter().enumerate() {
            out.extend((at > 0).then_some(b','));
            match column {
                Cells::Numbers(values) => write_number(&mut out, *values.get(row)?),
                Cells::Coded(codes, cells) => {
                    out.extend(cells.get(*codes.get(row)? as usize)?.as_bytes());
                }
            }
        }
        out.push(b'\n');
    }
    Some(out)
}

/// The rows from `start` to `stop`, as lines of a CSV file.
#[pyfunction]
fn csv_rows(columns: Vec<Cells>, start: usize, stop: usize) -> PyResult<Vec<u8>> {
    write_rows(&columns, start..stop).ok_or_else(|| PyIndexError::new_err("a cell is missing"))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(numbers, module)?)?;
    module.add_function(wrap_pyfunction!(csv_rows, module)?)
}

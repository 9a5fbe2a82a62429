//! Lists of numbers, one for each column.

/// The largest magnitude in a list; 0 if it is empty.
pub(crate) fn max_abs(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |largest, value| largest.max(value.abs()))
}

/// The positions of `values`, from the smallest value to the largest.
pub(crate) fn ascending(values: &[f64]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&i, &j| values[i].total_cmp(&values[j]));
    order
}

/// 1/x of each number, and 0 where that would not be finite.
pub(crate) fn reciprocals(values: &[f64]) -> Vec<f64> {
    values.iter().map(|value| if value.is_normal() { value.recip() } else { 0.0 }).collect()
}

pub(crate) fn negatives(values: &[f64]) -> Vec<f64> {
    values.iter().map(|value| -value).collect()
}

/// The items at the `chosen` places, in that order.
pub(crate) fn picked(values: &[f64], chosen: &[usize]) -> Vec<f64> {
    chosen.iter().map(|&at| values[at]).collect()
}

/// [`inverse_root`] of each number.
pub(crate) fn inverse_roots(values: &[f64]) -> Vec<f64> {
    values.iter().map(|&value| inverse_root(value)).collect()
}

/// 1/√x, and 0 where x is not positive.
#[inline]
pub(crate) fn inverse_root(x: f64) -> f64 {
    if x > 0.0 { x.sqrt().recip() } else { 0.0 }
}

/// One sort for all lists of numbers: each further comparison would compile its own.
pub(crate) fn sort(values: &mut [f64]) {
    values.copy_from_slice(&picked(values, &ascending(values)));
}

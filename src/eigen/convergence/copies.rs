//! Whether a narrow block may have missed copies of a repeated value.

/// Values are told apart once they differ by this many times their errors.
const RESOLVED: f64 = 1e3;
const LEAST_ERROR: f64 = 1e-13;

/// A Krylov space from a block of `width` columns holds at most that many copies of a value. This
/// finds the first run of so many `values` that their relative `errors` cannot tell apart.
pub(crate) fn first_crowded(values: &[f64], errors: &[f64], width: usize) -> Option<usize> {
    let is_tie = |(values, errors): (&[f64], &[f64])| {
        (values[0] - values[width - 1]).abs()
            <= RESOLVED * crate::dense::max_abs(errors).max(LEAST_ERROR) * values[0].abs()
    };
    values.windows(width).zip(errors.windows(width)).position(is_tie)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_tie_as_wide_as_the_block_is_crowded() {
        let values = [5.0, 3.0, 3.0, 3.0 - 1e-7, 1.0];
        assert_eq!(first_crowded(&values, &[1e-9; 5], 3), Some(1));
        assert_eq!(first_crowded(&values, &[1e-9; 5], 4), None);
        assert_eq!(first_crowded(&values, &[1e-12; 5], 3), None);
    }
}

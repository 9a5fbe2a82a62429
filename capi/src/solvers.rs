//! The solvers.

use crate::arrays::block;
use crate::boundary::{RIEMSOLVE_OK, given, invalid, making, size};
use crate::matrix::riemsolve_matrix;
use crate::options::riemsolve_options;
use crate::result::riemsolve_result;
use riemsolve::{Eigs, GeneralEigs, Lyapunov, Operator, Request, Result, Status, Svd, Sweep, Verification};
use std::ffi::c_int;
use std::mem::MaybeUninit;

/// Passes A and the options, or the default ones, to `solve`.
fn solving(
    a: Option<&riemsolve_matrix>,
    options: Option<&riemsolve_options>,
    result: Option<&mut MaybeUninit<Option<Box<riemsolve_result>>>>,
    solve: impl FnOnce(&riemsolve_matrix, &riemsolve_options) -> Result<(riemsolve_result, c_int)>,
) -> c_int {
    making(result, || solve(given(a, "A")?, options.unwrap_or(&riemsolve_options::default())))
}

/// Finds pairs with `solve`, and verifies them if that is asked for.
fn hermitian(
    a: &riemsolve_matrix,
    options: &riemsolve_options,
    solve: impl FnOnce(Request<'_>) -> Result<riemsolve::Eigenpairs>,
) -> Result<(riemsolve_result, c_int)> {
    let (wanted, mut result) = (a.square("A").and(options.wanted())?, riemsolve_result::default());
    let mut pairs = options.with(|mut request| {
        request.wanted = wanted;
        solve(request)
    })?;
    if options.is_on("verify") && pairs.status.is_success() {
        let found = options.with(|mut request| {
            request.wanted = wanted;
            Eigs::new(a, pairs.values.len()).request(request).verify(&pairs.values)
        })?;
        pairs.proved |= found == Verification::Complete;
        pairs.status = if matches!(found, Verification::Skipped(_)) { Status::Stalled } else { pairs.status };
        result = result.text("verification", &found.to_string());
    }
    Ok(result.of_pairs(pairs, options.is_complex_with(a)))
}

/// `count` eigenpairs of a symmetric or Hermitian A x = λ B x: the smallest, or as the options say. The result has
/// "values", "vectors", "errors", "residuals", "frequencies" and "proved", and perhaps "effective_masses" and
/// "total_masses". The vectors are complex if A or B is.
#[unsafe(no_mangle)]
pub extern "C" fn riemsolve_eigs(
    a: Option<&riemsolve_matrix>,
    count: i64,
    options: Option<&riemsolve_options>,
    result: Option<&mut MaybeUninit<Option<Box<riemsolve_result>>>>,
) -> c_int {
    solving(a, options, result, |a, options| {
        hermitian(a, options, |request| Eigs::new(a, size(count, "the count")?).request(request).solve())
    })
}

/// The number of eigenvalues from the option "low" to "high", by inertia. The result has it as "count".
#[unsafe(no_mangle)]
pub extern "C" fn riemsolve_count(
    a: Option<&riemsolve_matrix>,
    options: Option<&riemsolve_options>,
    result: Option<&mut MaybeUninit<Option<Box<riemsolve_result>>>>,
) -> c_int {
    solving(a, options, result, |a, options| {
        let (low, high) =
            options.interval().ok_or_else(|| invalid("a count needs the option \"low\" or \"high\""))?;
        let found = options.wanted().and_then(|_| {
            options.with(|request| Eigs::new(a.square("A")?, 0).request(request).count_with_notes(low, high))
        })?;
        let result = riemsolve_result::default().list("count", vec![found.count as f64]);
        Ok((result.text("status", "converged").text("notes", &found.notes.join("\n")), RIEMSOLVE_OK))
    })
}

/// `count` eigenpairs of any square A and B, or with "damping": the largest in magnitude, or as the options say. The result
/// has the real parts as "values", and "imaginary_parts", "errors", "residuals", "conditions", "frequencies" and
/// "damping_ratios". Its "vectors", and perhaps "left", are complex.
#[unsafe(no_mangle)]
pub extern "C" fn riemsolve_general_eigs(
    a: Option<&riemsolve_matrix>,
    count: i64,
    options: Option<&riemsolve_options>,
    result: Option<&mut MaybeUninit<Option<Box<riemsolve_result>>>>,
) -> c_int {
    solving(a, options, result, |a, options| {
        let (adjoint, place) = (a.square("A")?.adjoint(), options.edge_or_target()?);
        let pairs = options.with(|request| {
            // A new binding, which may borrow the adjoint.
            let mut request = request;
            (request.adjoint, (request.edge, request.target)) =
                (adjoint.as_ref().map(|adjoint| adjoint as _), place);
            GeneralEigs::new(a, size(count, "the count")?).request(request).solve()
        })?;
        let (real, imaginary) = pairs.values.iter().map(|value| (value.re, value.im)).unzip();
        let result = riemsolve_result::default()
            .list("frequencies", pairs.frequencies())
            .list("damping_ratios", pairs.damping_ratios())
            .list("values", real)
            .list("imaginary_parts", imaginary)
            .list("errors", pairs.errors)
            .list("residuals", pairs.residuals)
            .list("conditions", pairs.conditions)
            .block("vectors", pairs.vectors.into_real_form(), true);
        let result = pairs
            .left
            .into_iter()
            .fold(result, |result, left| result.block("left", left.into_real_form(), true));
        Ok(result.finished(pairs.status, &pairs.report))
    })
}

/// The `count` largest singular triplets, or with "which" the "smallest". The result has "values", "left", "right", "errors"
/// and "residuals".
#[unsafe(no_mangle)]
pub extern "C" fn riemsolve_svd(
    a: Option<&riemsolve_matrix>,
    count: i64,
    options: Option<&riemsolve_options>,
    result: Option<&mut MaybeUninit<Option<Box<riemsolve_result>>>>,
) -> c_int {
    solving(a, options, result, |a, options| {
        let found = options.with(|mut request| {
            request.smallest =
                options.choice("which", &[("largest", false), ("smallest", true)])?.unwrap_or(false);
            Svd::new(a.rectangular()?, size(count, "the count")?).request(request).solve()
        })?;
        let result = riemsolve_result::default()
            .list("values", found.values)
            .list("errors", found.errors)
            .list("residuals", found.residuals);
        Ok(result
            .block("left", found.left, a.is_complex())
            .block("right", found.right, a.is_complex())
            .finished(found.status, &found.report))
    })
}

/// A thin "factor" Y with X ≈ Y Yᵀ for A X B + B X A = F Fᵀ, and its "residual". `f` has so many `rows` and `cols`, column
/// after column.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn riemsolve_lyapunov(
    a: Option<&riemsolve_matrix>,
    rows: i64,
    cols: i64,
    f: *const f64,
    options: Option<&riemsolve_options>,
    result: Option<&mut MaybeUninit<Option<Box<riemsolve_result>>>>,
) -> c_int {
    solving(a, options, result, |a, options| {
        // SAFETY: the caller's contract.
        let f = unsafe { block(f, [rows, cols], 1) }?;
        let found = options.with(|request| Lyapunov::new(a.square("A")?, &f).request(request).solve())?;
        let result = riemsolve_result::default()
            .list("residual", vec![found.residual])
            .list("negated", vec![found.negated.into()]);
        Ok(result.block("factor", found.factor, false).finished(found.status, &found.report))
    })
}

/// A series of problems on one pattern, which keeps the analysis and the last vectors. One thread may use it at a time.
pub struct riemsolve_sweep(Sweep);

/// For `count` pairs of each pencil.
#[unsafe(no_mangle)]
pub extern "C" fn riemsolve_sweep_new(
    count: i64,
    sweep: Option<&mut MaybeUninit<Option<Box<riemsolve_sweep>>>>,
) -> c_int {
    making(sweep, || Ok((riemsolve_sweep(Sweep::new(size(count, "the count")?)), RIEMSOLVE_OK)))
}

/// As `riemsolve_eigs`, for the next matrices.
#[unsafe(no_mangle)]
pub extern "C" fn riemsolve_sweep_solve(
    sweep: Option<&mut riemsolve_sweep>,
    a: Option<&riemsolve_matrix>,
    options: Option<&riemsolve_options>,
    result: Option<&mut MaybeUninit<Option<Box<riemsolve_result>>>>,
) -> c_int {
    solving(a, options, result, |a, options| {
        hermitian(a, options, |request| given(sweep, "the sweep")?.0.solve_with(a, request))
    })
}

/// The "derivatives" of the last values, where A and B change at these rates. Null stands for no change. A repeated value
/// whose copies may part has none, and gives NaN.
#[unsafe(no_mangle)]
pub extern "C" fn riemsolve_sweep_derivatives(
    sweep: Option<&riemsolve_sweep>,
    of_a: Option<&riemsolve_matrix>,
    of_b: Option<&riemsolve_matrix>,
    options: Option<&riemsolve_options>,
    result: Option<&mut MaybeUninit<Option<Box<riemsolve_result>>>>,
) -> c_int {
    making(result, || {
        let [of_a, of_b] = [(of_a, "dA"), (of_b, "dB")].map(|(rate, name)| {
            rate.map(|rate| rate.square(name).map(|rate| rate as &dyn Operator)).transpose()
        });
        let slopes = options
            .unwrap_or(&riemsolve_options::default())
            .on_threads(|| given(sweep, "the sweep")?.0.derivatives(of_a?, of_b?))?;
        let slopes = slopes.into_iter().map(|slope| slope.unwrap_or(f64::NAN)).collect();
        Ok((riemsolve_result::default().list("derivatives", slopes), RIEMSOLVE_OK))
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn riemsolve_sweep_free(sweep: Option<Box<riemsolve_sweep>>) {
    drop(sweep);
}

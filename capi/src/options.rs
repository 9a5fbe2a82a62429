//! Options by name, so that new ones need no new function.

use crate::arrays::{block, by_columns, called, fill};
use crate::boundary::{RIEMSOLVE_OK, given, guarded, invalid, making, text};
use crate::compressed::{RIEMSOLVE_COMPLEX, check_flags};
use crate::matrix::riemsolve_matrix;
use riemsolve::{
    Block, Complex64, Edge, Engine, Fallible, Operator, Precond, Progress, Request, Result, Wanted, Which,
    with_threads,
};
use std::collections::BTreeMap;
use std::ffi::{c_char, c_int, c_void};
use std::mem::MaybeUninit;
use std::ops::ControlFlow;

const NUMBERS: &[&str] = &["tolerance", "near", "near_imaginary", "low", "high", "mass_share"];
const COUNTS: &[&str] =
    &["max_iterations", "memory", "seed", "threads", "unknowns_per_node", "rank", "max_rank"];
const SWITCHES: &[&str] = &["buckling", "verify", "participation", "left"];
const TEXTS: &[&str] = &["which", "engine", "precond"];
const MATRICES: &[&str] = &["mass", "damping", "gradient", "inverse"];
const ARRAYS: &[&str] = &["start", "deflate", "near_null", "coordinates", "fixed", "freedoms"];
/// Doubles hold every whole number up to this.
const WHOLE: f64 = (1u64 << 53) as f64;
const MAX_THREADS: usize = 1024;

/// Replaces column j of `x` by roughly (A + `shifts[j]` B)⁻¹ times it, and returns 0. Anything else ends the solve. The
/// map must be symmetric and positive definite, and may ignore the shifts.
pub type riemsolve_preconditioner =
    Option<unsafe extern "C" fn(data: *mut c_void, columns: i64, shifts: *const f64, x: *mut f64) -> c_int>;

/// Sees each iteration, with the converged pairs or the rank as its `size`. Anything but 0 stops the run, which then
/// gives its best result as "interrupted".
pub type riemsolve_progress =
    Option<unsafe extern "C" fn(data: *mut c_void, iteration: i64, residual: f64, size: i64) -> c_int>;

/// The options of a solve. Every solver also takes a null pointer, for the defaults.
#[derive(Default)]
pub struct riemsolve_options {
    numbers: BTreeMap<&'static str, f64>,
    texts: BTreeMap<&'static str, String>,
    matrices: BTreeMap<&'static str, riemsolve_matrix>,
    arrays: BTreeMap<&'static str, Block>,
    preconditioner: (riemsolve_preconditioner, *mut c_void),
    progress: (riemsolve_progress, *mut c_void),
}

unsafe fn known(name: *const c_char, names: &[&'static str]) -> Result<&'static str> {
    // SAFETY: the caller's contract.
    let name = unsafe { text(name, "the option's name") }?;
    let unknown =
        || invalid(format!("\"{name}\" is none of this function's options, which are {}", names.join(", ")));
    names.iter().copied().find(|known| *known == name).ok_or_else(unknown)
}

fn is_whole(number: f64, least: f64) -> bool {
    number.fract() == 0.0 && (least..=WHOLE).contains(&number)
}

impl riemsolve_options {
    pub fn is_on(&self, name: &str) -> bool {
        self.numbers.get(name).is_some_and(|&value| value != 0.0)
    }

    fn count(&self, name: &str) -> Option<usize> {
        self.numbers.get(name).map(|&value| value as usize)
    }

    pub fn choice<T: Copy>(&self, name: &str, names: &[(&str, T)]) -> Result<Option<T>> {
        let Some(word) = self.texts.get(name) else { return Ok(None) };
        let all = || Vec::from_iter(names.iter().map(|(name, _)| *name)).join(", ");
        let found = names.iter().find(|(name, _)| name == word).map(|&(_, value)| Some(value));
        found.ok_or_else(|| invalid(format!("\"{name}\" must be one of {} here, and not \"{word}\"", all())))
    }

    pub fn interval(&self) -> Option<(f64, f64)> {
        let [low, high] = ["low", "high"].map(|name| self.numbers.get(name).copied());
        low.or(high).map(|_| (low.unwrap_or(f64::NEG_INFINITY), high.unwrap_or(f64::INFINITY)))
    }

    /// The values that a Hermitian solver is to find.
    pub fn wanted(&self) -> Result<Wanted> {
        if self.is_on("near_imaginary") || self.matrices.contains_key("damping") {
            return Err(invalid("a complex target and damping need riemsolve_general_eigs"));
        }
        match (self.choice("which", Which::NAMES)?, self.numbers.get("near"), self.interval()) {
            (which, None, None) => Ok(Wanted::End(which.unwrap_or_default())),
            (None, Some(&target), None) => Ok(Wanted::Near(target)),
            (None, None, Some((low, high))) => Ok(Wanted::Between(low, high)),
            _ => Err(invalid("give only one of \"which\", \"near\", and \"low\" with \"high\"")),
        }
    }

    /// The same for the general one.
    pub fn edge_or_target(&self) -> Result<(Option<Edge>, Option<Complex64>)> {
        if self.interval().is_some() || self.is_on("verify") || self.is_on("participation") {
            return Err(invalid("an interval, a verification and effective masses need riemsolve_eigs"));
        }
        let [re, im] = ["near", "near_imaginary"].map(|name| self.numbers.get(name).copied());
        Ok((
            self.choice("which", Edge::NAMES)?,
            re.or(im).map(|_| Complex64::new(re.unwrap_or(0.0), im.unwrap_or(0.0))),
        ))
    }

    pub fn is_complex_with(&self, a: &riemsolve_matrix) -> bool {
        a.is_complex() || self.matrices.get("mass").is_some_and(Operator::is_complex)
    }

    /// Runs `work` on the threads that were asked for.
    pub fn on_threads<R>(&self, work: impl FnOnce() -> R) -> R {
        let variable = || std::env::var("OMP_NUM_THREADS").ok()?.split(',').next()?.trim().parse().ok();
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let count = self.count("threads").filter(|&count| count > 0).or_else(variable).unwrap_or_else(cores);
        with_threads(count.min(MAX_THREADS), work)
    }

    /// The same, with the request for all but which values are wanted.
    pub fn with<R>(&self, work: impl FnOnce(Request<'_>) -> Result<R>) -> Result<R> {
        let matrix = |name: &str| {
            self.matrices
                .get(name)
                .map(|matrix| matrix.square(name).map(|matrix| matrix as &dyn Operator))
                .transpose()
        };
        let gradient = match self.matrices.get("gradient") {
            Some(gradient) => Some(
                gradient
                    .entries()
                    .filter(|_| !gradient.is_complex())
                    .ok_or_else(|| invalid("the gradient must be real, and have entries"))??,
            ),
            None => None,
        };
        let fixed = Vec::from_iter(
            self.arrays.get("fixed").iter().flat_map(|rows| rows.as_slice()).map(|&row| row as usize),
        );
        let freedoms = self.arrays.get("freedoms").map(|names| {
            Vec::from_iter((0..names.rows()).map(|i| (names[(i, 0)] as i64, names[(i, 1)] as u32)))
        });
        let own = self.preconditioner.0.map(|solve| {
            Fallible(move |shifts: &[f64], block: &mut Block| {
                let mut entries = by_columns(block);
                // SAFETY: there is a shift for each column, and the columns have the problem's rows.
                called(unsafe {
                    solve(self.preconditioner.1, shifts.len() as i64, shifts.as_ptr(), entries.as_mut_ptr())
                })?;
                fill(block, &entries);
                Ok(())
            })
        });
        let mut request = Request::default();
        (request.mass, request.damping, request.inverse) =
            (matrix("mass")?, matrix("damping")?, matrix("inverse")?);
        [request.start, request.deflate, request.near_null, request.coordinates] =
            ["start", "deflate", "near_null", "coordinates"].map(|name| self.arrays.get(name));
        [request.max_iterations, request.unknowns_per_node, request.rank, request.max_rank] =
            ["max_iterations", "unknowns_per_node", "rank", "max_rank"].map(|name| self.count(name));
        [request.buckling, request.participation, request.left_vectors] =
            ["buckling", "participation", "left"].map(|name| self.is_on(name));
        [request.tolerance, request.mass_share] =
            ["tolerance", "mass_share"].map(|name| self.numbers.get(name).copied());
        (request.memory_budget, request.seed) =
            (self.count("memory").map(|bytes| bytes as u64), self.count("seed").unwrap_or(0) as u64);
        (request.gradient, request.fixed, request.freedoms) =
            (gradient.as_ref(), &fixed, freedoms.as_deref());
        request.engine = self.choice("engine", Engine::NAMES)?.unwrap_or_default();
        request.precond = self.choice("precond", Precond::NAMES)?.unwrap_or_default();
        request.preconditioner = own.as_ref().map(|own| own as _);
        if let (Some(observe), data) = self.progress {
            request.observer = Some(Box::new(move |progress: &Progress| {
                // SAFETY: the caller's contract.
                match unsafe {
                    observe(data, progress.iteration as i64, progress.residual, progress.size as i64)
                } {
                    0 => ControlFlow::Continue(()),
                    _ => ControlFlow::Break(()),
                }
            }));
        }
        self.on_threads(|| work(request))
    }
}

fn changing(
    options: Option<&mut riemsolve_options>,
    change: impl FnOnce(&mut riemsolve_options) -> Result<()>,
) -> c_int {
    guarded(|| change(given(options, "the options' handle")?).map(|()| RIEMSOLVE_OK))
}

/// Options with the defaults.
#[unsafe(no_mangle)]
pub extern "C" fn riemsolve_options_new(
    options: Option<&mut MaybeUninit<Option<Box<riemsolve_options>>>>,
) -> c_int {
    making(options, || Ok((riemsolve_options::default(), RIEMSOLVE_OK)))
}

#[unsafe(no_mangle)]
pub extern "C" fn riemsolve_options_free(options: Option<Box<riemsolve_options>>) {
    drop(options);
}

/// Sets a number: "tolerance", "near", "near_imaginary", "low", "high" or "mass_share". Or a whole one: "max_iterations",
/// "memory", "seed", "threads", "unknowns_per_node", "rank" or "max_rank". Or 0 or 1: "buckling", "verify",
/// "participation" or "left".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn riemsolve_set_number(
    options: Option<&mut riemsolve_options>,
    name: *const c_char,
    value: f64,
) -> c_int {
    changing(options, |options| {
        // SAFETY: the caller's contract.
        let name = unsafe { known(name, &[NUMBERS, COUNTS, SWITCHES].concat()) }?;
        if value.is_nan() || !(NUMBERS.contains(&name) || is_whole(value, 0.0)) {
            return Err(invalid(format!("\"{name}\" cannot be {value}")));
        }
        options.numbers.insert(name, value);
        Ok(())
    })
}

/// Sets "which", "engine" or "precond" to one of the command line's words. The solver checks it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn riemsolve_set_text(
    options: Option<&mut riemsolve_options>,
    name: *const c_char,
    value: *const c_char,
) -> c_int {
    changing(options, |options| {
        // SAFETY: the caller's contract.
        let (name, value) = unsafe { (known(name, TEXTS)?, text(value, "the option's value")?) };
        options.texts.insert(name, value.into());
        Ok(())
    })
}

/// Sets "mass", "damping", "gradient" or "inverse". The options share its entries, so its handle may be freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn riemsolve_set_matrix(
    options: Option<&mut riemsolve_options>,
    name: *const c_char,
    matrix: Option<&riemsolve_matrix>,
) -> c_int {
    changing(options, |options| {
        // SAFETY: the caller's contract.
        options.matrices.insert(unsafe { known(name, MATRICES) }?, given(matrix, "the matrix")?.clone());
        Ok(())
    })
}

/// Copies an array, column after column: "start", "deflate", "near_null" or "coordinates". "fixed" lists rows from 0, and
/// "freedoms" has each row's node and then each one's degree of freedom. `flags` is 0 or `RIEMSOLVE_COMPLEX`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn riemsolve_set_array(
    options: Option<&mut riemsolve_options>,
    name: *const c_char,
    rows: i64,
    cols: i64,
    entries: *const f64,
    flags: c_int,
) -> c_int {
    changing(options, |options| {
        // SAFETY: the caller's contract.
        let name = unsafe { known(name, ARRAYS) }?;
        check_flags(
            flags,
            if matches!(name, "start" | "deflate" | "near_null") { RIEMSOLVE_COMPLEX } else { 0 },
        )?;
        // SAFETY: likewise.
        let array = unsafe { block(entries, [rows, cols], 1 + usize::from(flags != 0)) }?;
        let are_whole = |least: f64| array.as_slice().iter().all(|&entry| is_whole(entry, least));
        if (name == "fixed" && !are_whole(0.0)) || (name == "freedoms" && (cols != 2 || !are_whole(-WHOLE))) {
            return Err(invalid(
                "\"fixed\" must hold rows from 0, and \"freedoms\" two columns of whole numbers",
            ));
        }
        options.arrays.insert(name, array);
        Ok(())
    })
}

/// The caller's own preconditioner, which gets `data`; or null for ours.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn riemsolve_set_preconditioner(
    options: Option<&mut riemsolve_options>,
    preconditioner: riemsolve_preconditioner,
    data: *mut c_void,
) -> c_int {
    changing(options, |options| {
        options.preconditioner = (preconditioner, data);
        Ok(())
    })
}

/// A function that sees each iteration, and gets `data`; or null for none.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn riemsolve_set_progress(
    options: Option<&mut riemsolve_options>,
    progress: riemsolve_progress,
    data: *mut c_void,
) -> c_int {
    changing(options, |options| {
        options.progress = (progress, data);
        Ok(())
    })
}

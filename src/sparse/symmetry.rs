//! Checks that a matrix is symmetric.

use super::SparseMatrix;
use super::csr::Csr;
use super::pattern::local_col;
use crate::Result;
use crate::buffer::zeroed;
use crate::parallel::{in_parallel, row_tasks, task_ranges};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Mirrored entries may differ by this much, relative to themselves or to their diagonals: a few
/// roundings in single precision.
const ENTRY_TOLERANCE: f64 = 1e-6;
/// No scale for that is below this share of a typical row's largest entry. Rotating an element leaves rounding noise
/// where a geometric stiffness has no diagonal.
const LEAST_SCALE: f64 = 1e-8;
/// Up to this it is not worth a word: the rounding of an assembly, or of a file with a dozen digits.
const UNREMARKABLE: f64 = 1e-10;
const ABSENT: u32 = u32::MAX;
/// Arbitrary bits, which keep the factors of a hash away from zero.
const KEYS: [u64; 3] = [crate::dense::mix(1), crate::dense::mix(2), crate::dense::mix(3)];

/// A matrix with its asymmetry averaged away, and how large that was if the user should know.
type Symmetrized = (Csr, Option<f64>);

/// Whether all entries are finite and equal to their mirrors. Each adds a hash of its value and place
/// above the diagonal, and takes it away below, so the rows are read in order. Collective.
fn is_mirrored(csr: &Csr) -> bool {
    let (space, pattern) = (csr.space(), &*csr.pattern);
    let (offset, own) = (space.offset(), space.local());
    let fold = |a: u64, b: u64| {
        let product = u128::from(a) * u128::from(b);
        product as u64 ^ (product >> 64) as u64
    };
    let sums = in_parallel(task_ranges(own), |rows| {
        let (mut sum, mut finite) = (0u64, true);
        for i in rows {
            for (j, value) in csr.row(i) {
                let (row, col) =
                    ((offset + i) as u64, if j < own { offset + j } else { pattern.ghosts[j - own] } as u64);
                let place = fold(row.min(col) ^ KEYS[0], row.max(col) ^ KEYS[1]);
                let sign = (i64::from(row < col) - i64::from(row > col)) as u64;
                sum = sum.wrapping_add(fold(place, value.to_bits() ^ KEYS[2]).wrapping_mul(sign));
                finite &= value.is_finite();
            }
        }
        [sum, u64::from(!finite)]
    });
    let add = |sum: [u64; 2], part: [u64; 2]| [sum[0].wrapping_add(part[0]), sum[1] | part[1]];
    let all = space.all_to_all(vec![vec![sums.into_iter().fold([0; 2], add)]; space.ranks()]);
    all.into_iter().flatten().fold([0; 2], add) == [0; 2]
}

/// Where each entry's mirror is stored, counted from the start of its row; [`ABSENT`] if it is not on this rank.
fn mirror_places(csr: &Csr) -> Csr<u32> {
    let (pattern, n) = (&*csr.pattern, csr.rows());
    let find = |i: usize, j: usize| (j < n).then(|| pattern.row(j).binary_search(&(i as u32)).ok())?;
    csr.map(|i, j, _| find(i, j).map_or(ABSENT, |at| at as u32))
}

/// Symmetrizes one matrix after another, and spares the work that would be the same.
#[derive(Default)]
pub(crate) struct Symmetrizer {
    /// The last matrix, whether it was complex, and its result.
    last: Option<(Csr, bool, Symmetrized)>,
    mirrors: Option<Csr<u32>>,
}

impl Symmetrizer {
    /// As [`SparseMatrix::symmetrized`], where it may be the real form of a `complex` matrix. Collective.
    pub(crate) fn apply(&mut self, matrix: &SparseMatrix, name: &str, complex: bool) -> Result<Symmetrized> {
        let (mut csr, copies) = (matrix.csr.clone(), 1 + usize::from(complex));
        let (rows, cols) = (matrix.rows() / copies, matrix.cols() / copies);
        ensure!(rows == cols, Shape, "{name} is {rows} × {cols}, but must be square");
        let last = self.last.take().filter(|(old, was_complex, _)| {
            *was_complex == complex && old.space().starts() == csr.space().starts()
        });
        last.iter().for_each(|(old, ..)| csr.adopt_pattern_of(old));
        let last = last.filter(|(old, ..)| old.shares_pattern(&csr) && !csr.space().any(!old.same_as(&csr)));
        self.mirrors.take_if(|mirrors| !mirrors.shares_pattern(&csr));
        let result = match last {
            Some((.., result)) => result,
            None if self.mirrors.is_none() && is_mirrored(&csr) => (csr.clone(), None),
            None => averaged(&csr, self.mirrors.get_or_insert_with(|| mirror_places(&csr)), name, complex)?,
        };
        Ok(self.last.insert((csr, complex, result)).2.clone())
    }
}

impl SparseMatrix {
    /// Refuses a matrix that is not symmetric, but for rounding. Collective.
    pub(crate) fn symmetrized(&self, name: &str) -> Result<Symmetrized> {
        Symmetrizer::default().apply(self, name, false)
    }
}

/// The mean of a matrix and its transpose, unless they differ by more than rounding. Collective.
fn averaged(csr: &Csr, mirrors: &Csr<u32>, name: &str, complex: bool) -> Result<Symmetrized> {
    let copies = 1 + usize::from(complex);
    let (space, pattern) = (csr.space(), &*csr.pattern);
    let finite_root = |entry: &f64| if entry.is_finite() { entry.abs().sqrt() } else { 0.0 };
    let (own, roots) = (space.range(), pattern.extend(csr.diagonal().iter().map(finite_root).collect(), 1));
    let mut largest =
        csr.per_row(|i| csr.row(i).fold(0.0, |most, (_, value)| value.abs().max(most))).into_iter();
    let least = LEAST_SCALE * space.quantile(&mut largest, 0.5).unwrap_or(0.0);
    let find =
        |i: usize, j: u32| Some(csr.values[pattern.starts[i] + pattern.row(i).binary_search(&j).ok()?]);
    let compare = |[row, col]: [usize; 2], value: f64, mirror: f64, of_diagonals: f64| {
        ensure!(value.is_finite(), NotFinite, "{name} has {value} at row {}, column {}", row + 1, col + 1);
        let scale = value.abs().max(of_diagonals).max(least);
        let (row, col) = (row / copies + 1, col / copies + 1);
        ensure!(
            !complex || (value - mirror).abs() <= ENTRY_TOLERANCE * scale,
            NotSymmetric,
            "{name} is not Hermitian: entry ({row}, {col}) is not the conjugate of ({col}, {row}). \
                 A complex symmetric matrix is not Hermitian, and a file that stores one triangle must be declared `hermitian`"
        );
        let hint =
            if mirror == 0.0 { "; a file that stores one triangle must be declared `symmetric`" } else { "" };
        ensure!(
            (value - mirror).abs() <= ENTRY_TOLERANCE * scale,
            NotSymmetric,
            "{name} is not symmetric: entry ({row}, {col}) is {value:e}, but ({col}, {row}) is {mirror:e}{hint}"
        );
        Ok(if value == mirror { 0.0 } else { ((value - mirror).abs() / scale).max(f64::MIN_POSITIVE) })
    };
    let n = own.len();
    // Mostly the pattern is symmetric, and stays as it is. These are its new entries.
    let (mut means, is_closed) = (zeroed(csr.stored()), AtomicBool::new(true));
    let mut verdicts: Vec<Result<f64>> =
        in_parallel(row_tasks(&mut means, &pattern.starts), |(rows, means)| {
            let (mut worst, mut differs, first) = (0.0, false, pattern.starts[rows.start]);
            for i in rows {
                for at in pattern.span(i) {
                    let (j, value, place) =
                        (pattern.indices[at] as usize, csr.values[at], mirrors.values[at]);
                    let mirror =
                        if place == ABSENT { 0.0 } else { csr.values[pattern.starts[j] + place as usize] };
                    means[at - first] = 0.5 * value + 0.5 * mirror;
                    if place == ABSENT || means[at - first] == 0.0 {
                        is_closed.store(false, Relaxed);
                    }
                    if (value - mirror).abs() <= UNREMARKABLE * roots[i] * roots[j] {
                        differs |= (j < n) & (value != mirror);
                    } else if j < n && !(mirror.is_nan() && value.is_finite()) {
                        let place = [own.start + i, own.start + j];
                        worst = compare(place, value, mirror, roots[i] * roots[j])?.max(worst);
                    }
                }
            }
            Ok(if differs { f64::MIN_POSITIVE.max(worst) } else { worst })
        });
    verdicts.extend(csr.foreign_entries().into_iter().map(|([row, col], value)| {
        let (i, j) = (col - own.start, local_col(&own, &pattern.ghosts, row));
        let (mirror, far) = j.map_or((0.0, roots[i]), |j| (find(i, j).unwrap_or(0.0), roots[j as usize]));
        compare([row, col], value, mirror, roots[i] * far)
    }));
    let worst = space
        .largest([space.agree(verdicts.into_iter().try_fold(0.0, |worst, share| Ok(share?.max(worst))))?]);
    if worst == 0.0 {
        return Ok((csr.clone(), None));
    }
    let mean = match space.any(!is_closed.into_inner()) {
        true => SparseMatrix::tidied(&csr.merge(&csr.transpose(), |a| 0.5 * a, |b| 0.5 * b)).csr,
        false => Csr { pattern: csr.pattern.clone(), values: means.into() },
    };
    Ok((mean, (worst > UNREMARKABLE).then_some(worst)))
}

//! Checks that a matrix is symmetric.

use super::SparseMatrix;
use super::csr::Csr;
use super::pattern::local_col;
use crate::Result;
use crate::parallel::{in_parallel, tabulate, task_ranges};

/// Mirrored entries may differ by this much, relative to themselves or to their diagonals: a few
/// roundings in single precision.
const ENTRY_TOLERANCE: f64 = 1e-6;
/// No scale for that is below this share of a typical row's largest entry. Rotating an element leaves rounding noise
/// where a geometric stiffness has no diagonal.
const LEAST_SCALE: f64 = 1e-8;
/// Up to this it is not worth a word: the rounding of an assembly, or of a file with a dozen digits.
const UNREMARKABLE: f64 = 1e-10;
/// Arbitrary bits, which keep the factors of a hash away from zero.
const KEYS: [u64; 3] = [crate::dense::mix(1), crate::dense::mix(2), crate::dense::mix(3)];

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

impl SparseMatrix {
    /// The matrix with its asymmetry averaged away, and how large that was if the user should know.
    /// Collective.
    pub(crate) fn symmetrized(&self, name: &str) -> Result<(Csr, Option<f64>)> {
        self.symmetrized_as(name, false)
    }

    /// The same, where it may be the real form of a `complex` matrix.
    pub(crate) fn symmetrized_as(&self, name: &str, complex: bool) -> Result<(Csr, Option<f64>)> {
        let copies = 1 + usize::from(complex);
        let (rows, cols, csr) = (self.rows() / copies, self.cols() / copies, &self.csr);
        ensure!(rows == cols, Shape, "{name} is {rows} × {cols}, but must be square");
        if is_mirrored(csr) {
            return Ok((csr.clone(), None));
        }
        let (space, pattern) = (csr.space(), &*csr.pattern);
        let (own, diagonal) = (space.range(), pattern.extend(csr.diagonal(), 1));
        let mut largest =
            csr.per_row(|i| csr.row(i).fold(0.0, |most, (_, value)| value.abs().max(most))).into_iter();
        let least = LEAST_SCALE * space.quantile(&mut largest, 0.5).unwrap_or(0.0);
        let find =
            |i: usize, j: u32| Some(csr.values[pattern.starts[i] + pattern.row(i).binary_search(&j).ok()?]);
        let compare = |[row, col]: [usize; 2], value: f64, mirror: f64, diagonals: [f64; 2]| {
            ensure!(
                value.is_finite(),
                NotFinite,
                "{name} has {value} at row {}, column {}",
                row + 1,
                col + 1
            );
            let scale = value.abs().max(diagonals[0].abs().sqrt() * diagonals[1].abs().sqrt()).max(least);
            let (row, col) = (row / copies + 1, col / copies + 1);
            ensure!(
                !complex || (value - mirror).abs() <= ENTRY_TOLERANCE * scale,
                NotSymmetric,
                "{name} is not Hermitian: entry ({row}, {col}) is not the conjugate of ({col}, {row}). \
                 A complex symmetric matrix is not Hermitian, and a file that stores one triangle must be declared `hermitian`"
            );
            let hint = if mirror == 0.0 {
                "; a file that stores one triangle must be declared `symmetric`"
            } else {
                ""
            };
            ensure!(
                (value - mirror).abs() <= ENTRY_TOLERANCE * scale,
                NotSymmetric,
                "{name} is not symmetric: entry ({row}, {col}) is {value:e}, but ({col}, {row}) is {mirror:e}{hint}"
            );
            Ok(if value == mirror { 0.0 } else { ((value - mirror).abs() / scale).max(f64::MIN_POSITIVE) })
        };
        let n = own.len();
        // NaN stands for a mirror that is missing, or on another rank.
        let mirrors = csr.map(|i, j, _| if j < n { find(j, i as u32).unwrap_or(f64::NAN) } else { f64::NAN });
        let mut verdicts: Vec<Result<f64>> = in_parallel(task_ranges(n), |rows| {
            let mut worst = 0.0;
            for i in rows {
                for ((j, value), (_, mirror)) in csr.row(i).zip(mirrors.row(i)).filter(|&((j, _), _)| j < n) {
                    let mirror = if mirror.is_nan() { 0.0 } else { mirror };
                    if value - mirror != 0.0 {
                        worst = compare(
                            [own.start + i, own.start + j],
                            value,
                            mirror,
                            [diagonal[i], diagonal[j]],
                        )?
                        .max(worst);
                    }
                }
            }
            Ok(worst)
        });
        verdicts.extend(csr.foreign_entries().into_iter().map(|([row, col], value)| {
            let (i, j) = (col - own.start, local_col(&own, &pattern.ghosts, row));
            let (mirror, far) =
                j.map_or((0.0, diagonal[i]), |j| (find(i, j).unwrap_or(0.0), diagonal[j as usize]));
            compare([row, col], value, mirror, [diagonal[i], far])
        }));
        let worst = space.largest([
            space.agree(verdicts.into_iter().try_fold(0.0, |worst, share| Ok(share?.max(worst))))?
        ]);
        if worst == 0.0 {
            return Ok((csr.clone(), None));
        }
        // Mostly the pattern is symmetric, and stays as it is.
        let means = tabulate(csr.stored(), |at| 0.5 * csr.values[at] + 0.5 * mirrors.values[at]);
        let mean = match space.any(!means.iter().all(|mean| mean.abs() > 0.0)) {
            true => Self::tidied(&csr.merge(&csr.transpose(), |a| 0.5 * a, |b| 0.5 * b)).csr,
            false => Csr { pattern: csr.pattern.clone(), values: means.into() },
        };
        Ok((mean, (worst > UNREMARKABLE).then_some(worst)))
    }
}

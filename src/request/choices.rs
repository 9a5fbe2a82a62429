//! The choices that a request offers, and their names in the command line and in Python.

use crate::{Inner, Omega, Precond};

/// The end of the spectrum that is wanted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Which {
    /// The algebraically smallest eigenvalues.
    #[default]
    Smallest,
    /// The algebraically largest.
    Largest,
    /// The largest in absolute value.
    Magnitude,
}

/// The eigenvalues that are wanted.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Wanted {
    /// Those at an end of the spectrum.
    End(Which),
    /// Those nearest to a target.
    Near(f64),
    /// All in a closed interval, the lower end first.
    Between(f64, f64),
    /// Those whose images `offset + weight / (λ − shift)` are at an end. ARPACK's shift-invert, buckling and Cayley
    /// modes select in this way. The largest of 1 / (λ − σ), for example, belong to the next values above σ.
    Transformed {
        /// The end of the images.
        which: Which,
        /// The value whose image is infinite.
        shift: f64,
        /// The image of infinity.
        offset: f64,
        /// Any number but 0.
        weight: f64,
    },
}

impl Default for Wanted {
    fn default() -> Self {
        Self::End(Which::Smallest)
    }
}

/// The edge of a spectrum in the complex plane that is wanted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Edge {
    /// The largest in absolute value.
    #[default]
    Magnitude,
    /// Those with the largest real parts, which decide stability.
    Rightmost,
    /// Those with the smallest real parts.
    Leftmost,
}

/// The method that computes eigenpairs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Engine {
    /// By predicted cost, and with a change of engine if the forecast proves wrong.
    #[default]
    Auto,
    /// Chebyshev iteration, with no preconditioner: for narrow spectra. B must be diagonal and definite.
    Chebyshev,
    /// Block Lanczos, with a Cholesky factor.
    Lanczos,
    /// LOBPCG, with any preconditioner.
    Lobpcg,
}

/// How a solver moves along its search directions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Step {
    /// The best point in the span of the iterate, the directions and earlier ones. It is never
    /// worse than a line search, and much faster.
    #[default]
    Subspace,
    /// The paper's step: a line search along the direction, and a retraction.
    LineSearch,
}

/// The Riemannian metric.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Metric {
    /// The cost's Hessian, plus ω times the rest of the Lagrangian's: the paper's Case I.
    #[default]
    Cost,
    /// The constraint's Hessian, plus ω times the cost's: the paper's Case II.
    Constraint,
    /// The Euclidean metric, which ignores the problem: for comparison.
    Euclidean,
}

macro_rules! names {
    ($choice:ident: $($name:literal => $variant:ident),+) => {
        impl $choice {
            /// The name of each choice, as the command line and Python spell it.
            pub const NAMES: &'static [(&'static str, Self)] = &[$(($name, Self::$variant)),+];
        }
    };
}

names!(Which: "smallest" => Smallest, "largest" => Largest, "magnitude" => Magnitude);
names!(Edge: "magnitude" => Magnitude, "rightmost" => Rightmost, "leftmost" => Leftmost);
names!(Engine: "auto" => Auto, "chebyshev" => Chebyshev, "lanczos" => Lanczos, "lobpcg" => Lobpcg);
names!(Precond: "auto" => Auto, "multigrid" => Multigrid, "cholesky" => Cholesky, "jacobi" => Jacobi, "none" => None, "ldl" => Ldl);
names!(Inner: "cg" => Cg, "minres" => Minres);
names!(Metric: "cost" => Cost, "constraint" => Constraint, "euclidean" => Euclidean);
names!(Omega: "adaptive" => Adaptive, "doubling" => Doubling);
names!(Step: "subspace" => Subspace, "line-search" => LineSearch);

//! The list of the engines.

use super::context::{Context, Size};
use super::{chebyshev, lanczos, line_search, lobpcg, refine};
use crate::eigen::complex::{complex_pairs, doubled};
use crate::eigen::convergence::Found;
use crate::eigen::problem::Pairs;
use crate::eigen::start;
use crate::{Block, Inner, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum EngineKind {
    OnePair,
    Chebyshev,
    Lanczos,
    Lobpcg,
    LineSearch,
    Refinement,
}

impl EngineKind {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::OnePair => "plain Lanczos",
            Self::Chebyshev => "Chebyshev iteration",
            Self::Lanczos => "block Lanczos",
            Self::Lobpcg => "LOBPCG",
            Self::LineSearch => "line search",
            Self::Refinement => "Rayleigh-quotient iteration",
        }
    }

    pub(crate) fn is_preconditioned(self) -> bool {
        !matches!(self, Self::OnePair | Self::Chebyshev)
    }

    /// For so many pairs. `inner` is the Krylov method, and `weak` tells that it must carry the work.
    pub(crate) fn size(self, count: usize, inner: Inner, weak: bool) -> Size {
        match self {
            Self::OnePair => chebyshev::one_pair::size(),
            Self::Chebyshev => chebyshev::step::size(count),
            Self::Lanczos => lanczos::size(count),
            Self::Lobpcg => lobpcg::windows::size(count, inner, weak),
            Self::LineSearch | Self::Refinement => line_search::size(count, inner),
        }
    }

    /// `start` may have no columns.
    pub(crate) fn solve(self, context: &mut Context<'_>, start: Block) -> Result<Found> {
        // Lanczos only mixes the columns, and needs no Ritz pairs.
        let start = match self {
            Self::Lanczos => Pairs { values: Vec::new(), vectors: start },
            _ => start::given(&context.problem, start)?,
        };
        // These two return each complex vector once, without its multiple by i.
        let pencil = context.problem.pencil;
        let in_real_form = |found| doubled(pencil, found);
        match self {
            Self::OnePair => chebyshev::one_pair::solve(context).map(in_real_form),
            Self::Chebyshev => {
                let start = if pencil.complex { complex_pairs(pencil, &start)?.0 } else { start };
                chebyshev::step::solve(context, start).map(in_real_form)
            }
            Self::Lanczos => lanczos::solve(context, start),
            Self::Lobpcg => lobpcg::windows::solve(context, start),
            Self::LineSearch => line_search::solve(context, start),
            Self::Refinement => refine::solve(context, start),
        }
    }
}

//! The engines: one for the inside of a spectrum, and the others for its lowest end. Each turns a start into better pairs, and asks the judge when to stop.

mod chebyshev;
mod context;
mod davidson;
mod lanczos;
mod line_search;
mod lobpcg;
mod method;
mod quotient;
mod refine;

pub(crate) use chebyshev::{Forecast, applies_to, estimate_spectrum};
pub(crate) use context::{Context, Size};
pub(crate) use davidson::by_davidson;
pub(crate) use lobpcg::ONE_WINDOW;
pub(crate) use lobpcg::reach::{Reach, solve as solve_until};
pub(crate) use method::EngineKind;
pub(crate) use quotient::by_quotient;

//! What a solver can be told. The builders, the command line and Python all fill one [`Request`].

#[macro_use]
mod builders;
mod choices;
mod fields;
mod numbering;
mod options;

pub use choices::{Edge, Engine, Metric, Step, Wanted, Which};
pub use fields::Request;
pub(crate) use numbering::Numbering;
pub(crate) use options::{DEFAULT_ITERATIONS, DEFAULT_TOLERANCE, Options, Settings, check_tolerance};

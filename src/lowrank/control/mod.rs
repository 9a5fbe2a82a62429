//! What users want of a model E x′ = A x + B u, y = C x: a smaller one, or a feedback.

mod accuracy;
mod balance;
mod reduce;
mod resolution;
mod riccati;
mod system;

pub use reduce::{Reduce, ReducedModel, Response};
pub use riccati::{Riccati, RiccatiFactor};

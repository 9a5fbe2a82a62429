//! Singular triplets, on the eigensolver's path: its driver, its Lanczos and its judge.
//!
//! The largest come from block Lanczos on AᵀA, one level of sizes at a time. A product with AᵀA has a rounding of
//! ε σ₁², which would hide every value below 1e-8 σ₁. So values that are far larger than the rest are locked, and then
//! taken out on both sides of A, between its two products. What is left has a rounding of ε σ₁ σ, as in a
//! bidiagonalization (Golub and Kahan, 1965), and only one side needs a basis.

mod attempts;
mod normal;
mod solver;
mod triplets;

pub use solver::{SingularTriplets, Svd};

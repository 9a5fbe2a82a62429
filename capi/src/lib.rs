//! The C interface. It only translates arrays, callbacks and names into the library's request.
//!
//! Handles cross as references and boxes, so a null pointer arrives as `None`. What only the caller can ensure is the same
//! for every function: a pointer is null or valid, an array is as long as its sizes say, and a string ends in a zero.

#![allow(non_camel_case_types, clippy::missing_safety_doc)]
#![warn(clippy::undocumented_unsafe_blocks)]

mod arrays;
mod boundary;
mod compressed;
mod matrix;
mod options;
mod result;
mod solvers;

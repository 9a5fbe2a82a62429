//! Real or complex numbers, for the few routines that are compiled for both.

use super::simd::clear_registers;
use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use num_complex::Complex64;
use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Neg, Sub, SubAssign};

pub(crate) trait Scalar:
    bytemuck::Pod
    + Default
    + PartialEq
    + Send
    + Sync
    + From<f64>
    + Into<Complex64>
    + Neg<Output = Self>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Mul<f64, Output = Self>
    + Div<Output = Self>
    + AddAssign
    + SubAssign
    + MulAssign
{
    /// The doubles in one.
    const PARTS: usize;

    /// A real number drops the imaginary part.
    fn from_parts(re: f64, im: f64) -> Self;
    fn re(self) -> f64;
    fn im(self) -> f64;
    fn modulus(self) -> f64;
    /// The principal square root.
    fn root(self) -> Self;
    /// `target (+)= −left · right`.
    fn subtract_product(target: MatMut<'_, Self>, accumulate: Accum, factors: [MatRef<'_, Self>; 2]);

    #[inline(always)]
    fn conjugate(self) -> Self {
        Self::from_parts(self.re(), -self.im())
    }

    /// Within √2 of the modulus, and much quicker.
    #[inline(always)]
    fn size(self) -> f64 {
        if Self::PARTS == 1 { self.re().abs() } else { self.re().abs() + self.im().abs() }
    }

    /// Itself over its modulus, or 1.
    #[inline]
    fn phase(self) -> Self {
        let modulus = self.modulus();
        if modulus.is_normal() {
            Self::from_parts(self.re() / modulus, self.im() / modulus)
        } else {
            1.0.into()
        }
    }
}

impl Scalar for f64 {
    const PARTS: usize = 1;

    #[inline(always)]
    fn from_parts(re: f64, _: f64) -> Self {
        re
    }

    #[inline(always)]
    fn re(self) -> f64 {
        self
    }

    #[inline(always)]
    fn im(self) -> f64 {
        0.0
    }

    #[inline(always)]
    fn modulus(self) -> f64 {
        self.abs()
    }

    #[inline(always)]
    fn root(self) -> Self {
        self.sqrt()
    }

    fn subtract_product(target: MatMut<'_, Self>, accumulate: Accum, [left, right]: [MatRef<'_, Self>; 2]) {
        matmul(target, accumulate, left, right, -1.0, Par::Seq);
        clear_registers();
    }
}

impl Scalar for Complex64 {
    const PARTS: usize = 2;

    #[inline(always)]
    fn from_parts(re: f64, im: f64) -> Self {
        Self::new(re, im)
    }

    #[inline(always)]
    fn re(self) -> f64 {
        self.re
    }

    #[inline(always)]
    fn im(self) -> f64 {
        self.im
    }

    #[inline]
    fn modulus(self) -> f64 {
        let square = self.norm_sqr();
        if square.is_normal() { square.sqrt() } else { self.norm() }
    }

    /// Without the sine and cosine of `Complex::sqrt`, which are slow, and round differently from system to system.
    #[inline]
    fn root(self) -> Self {
        let larger = (0.5 * (self.modulus() + self.re.abs())).sqrt();
        let smaller = if larger > 0.0 { 0.5 * self.im.abs() / larger } else { 0.0 };
        let (re, im) = if self.re >= 0.0 { (larger, smaller) } else { (smaller, larger) };
        Self::new(re, im.copysign(self.im))
    }

    fn subtract_product(target: MatMut<'_, Self>, accumulate: Accum, [left, right]: [MatRef<'_, Self>; 2]) {
        matmul(target, accumulate, left, right, -Self::ONE, Par::Seq);
        clear_registers();
    }
}

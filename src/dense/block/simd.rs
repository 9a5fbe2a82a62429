//! Vector registers across the columns of a row, chosen at run time.
//!
//! A [`Kernel`] is written once over [`Lanes`], and [`dispatch`] runs it on panels of columns with
//! the widest instructions that the processor has. Everything a kernel calls must be
//! `#[inline(always)]`, or it is compiled without those instructions.

use super::{View, ViewMut};
use crate::buffer::prefetch;
use bytemuck::Pod;
use pulp::{MemMask, Simd};

/// `f32` or `f64`, with the register operations that the kernels need.
pub(crate) trait Real:
    Pod + Default + Send + Sync + std::ops::Add<Output = Self> + std::ops::Mul<Output = Self>
{
    type Register<S: Simd>: Pod;
    type Mask<S: Simd>: Copy;

    fn narrow(value: f64) -> Self;
    fn widen(self) -> f64;
    fn mask<S: Simd>(simd: S, lanes: usize) -> Self::Mask<S>;
    fn splat<S: Simd>(simd: S, value: Self) -> Self::Register<S>;
    fn plus<S: Simd>(simd: S, a: Self::Register<S>, b: Self::Register<S>) -> Self::Register<S>;
    fn sub<S: Simd>(simd: S, a: Self::Register<S>, b: Self::Register<S>) -> Self::Register<S>;
    fn times<S: Simd>(simd: S, a: Self::Register<S>, b: Self::Register<S>) -> Self::Register<S>;
    fn div<S: Simd>(simd: S, a: Self::Register<S>, b: Self::Register<S>) -> Self::Register<S>;
    fn fma<S: Simd>(simd: S, operands: [Self::Register<S>; 3]) -> Self::Register<S>;

    /// # Safety
    /// The lanes that `mask` enables must be readable from `from`.
    unsafe fn load<S: Simd>(simd: S, mask: Self::Mask<S>, from: *const Self) -> Self::Register<S>;

    /// # Safety
    /// The lanes that `mask` enables must be writable from `to`.
    unsafe fn store<S: Simd>(simd: S, mask: Self::Mask<S>, to: *mut Self, value: Self::Register<S>);
}

macro_rules! real {
    ($t:ty, $register:ident, $mask:ident, $between:ident, $splat:ident, $fma:ident,
     $load:ident, $store:ident, $($name:ident = $op:ident),+) => {
        impl Real for $t {
            type Register<S: Simd> = S::$register;
            type Mask<S: Simd> = S::$mask;

            #[inline(always)]
            fn narrow(value: f64) -> Self {
                value as $t
            }
            #[inline(always)]
            fn widen(self) -> f64 {
                self.into()
            }
            #[inline(always)]
            fn mask<S: Simd>(simd: S, lanes: usize) -> S::$mask {
                simd.$between(0, lanes as _).mask()
            }
            #[inline(always)]
            fn splat<S: Simd>(simd: S, value: Self) -> S::$register {
                simd.$splat(value)
            }
            #[inline(always)]
            fn fma<S: Simd>(simd: S, [a, b, c]: [S::$register; 3]) -> S::$register {
                simd.$fma(a, b, c)
            }
            $(#[inline(always)]
            fn $name<S: Simd>(simd: S, a: S::$register, b: S::$register) -> S::$register {
                simd.$op(a, b)
            })+
            #[inline(always)]
            unsafe fn load<S: Simd>(simd: S, mask: S::$mask, from: *const Self) -> S::$register {
                // SAFETY: the caller's contract is pulp's.
                unsafe { simd.$load(MemMask::new(mask), from) }
            }
            #[inline(always)]
            unsafe fn store<S: Simd>(simd: S, mask: S::$mask, to: *mut Self, value: S::$register) {
                // SAFETY: the caller's contract is pulp's.
                unsafe { simd.$store(MemMask::new(mask), to, value) }
            }
        }
    };
}

real!(
    f64,
    f64s,
    m64s,
    mask_between_m64s,
    splat_f64s,
    mul_add_e_f64s,
    mask_load_ptr_f64s,
    mask_store_ptr_f64s,
    plus = add_f64s,
    sub = sub_f64s,
    times = mul_f64s,
    div = div_f64s
);
real!(
    f32,
    f32s,
    m32s,
    mask_between_m32s,
    splat_f32s,
    mul_add_e_f32s,
    mask_load_ptr_f32s,
    mask_store_ptr_f32s,
    plus = add_f32s,
    sub = sub_f32s,
    times = mul_f32s,
    div = div_f32s
);

/// How many rows ahead a kernel prefetches: about the latency of main memory.
pub(crate) const AHEAD: usize = 24;

/// A panel of columns that `N` registers cover; the last register may be partly filled.
#[derive(Clone, Copy)]
pub(crate) struct Lanes<T: Real, S: Simd, const N: usize> {
    simd: S,
    first: usize,
    width: usize,
    mask: T::Mask<S>,
}

/// The values of one row across a panel.
#[derive(Clone, Copy)]
pub(crate) struct Pack<T: Real, S: Simd, const N: usize> {
    simd: S,
    registers: [T::Register<S>; N],
}

impl<T: Real, S: Simd, const N: usize> Lanes<T, S, N> {
    const PER_REGISTER: usize = size_of::<T::Register<S>>() / size_of::<T>();

    #[inline(always)]
    pub(crate) fn splat(self, value: T) -> Pack<T, S, N> {
        Pack { simd: self.simd, registers: [T::splat(self.simd, value); N] }
    }

    #[inline(always)]
    pub(crate) fn zero(self) -> Pack<T, S, N> {
        self.splat(T::default())
    }

    /// This panel's part of one value per column.
    #[inline(always)]
    pub(crate) fn per_column(self, values: &[T]) -> Pack<T, S, N> {
        self.load(View::new(values, 1, values.len()), 0)
    }

    /// Whether the last register is full too.
    #[inline(always)]
    pub(crate) fn is_whole(self) -> bool {
        self.width == N * Self::PER_REGISTER
    }

    /// This panel's part of row `i`.
    #[inline(always)]
    pub(crate) fn load(self, view: View<'_, T>, i: usize) -> Pack<T, S, N> {
        self.load_known::<false>(view, i)
    }

    /// As [`load`](Self::load). A panel that is known to be `WHOLE` needs no register for its mask.
    #[inline(always)]
    pub(crate) fn load_known<const WHOLE: bool>(self, view: View<'_, T>, i: usize) -> Pack<T, S, N> {
        assert!(i < view.rows && self.first + self.width <= view.cols && (!WHOLE || self.is_whole()));
        let mut pack = self.zero();
        // SAFETY: by the assertion and the view's invariant, `width` items from `from` are inside
        // the view. Whole registers stay within them, and the mask hides what lies past them.
        unsafe {
            let from = view.data.as_ptr().add(i * view.stride + self.first);
            for r in 0..N {
                let from = from.add(r * Self::PER_REGISTER);
                pack.registers[r] = if r + 1 < N || Self::PER_REGISTER == 1 || WHOLE {
                    from.cast::<T::Register<S>>().read_unaligned()
                } else {
                    T::load(self.simd, self.mask, from)
                };
            }
        }
        pack
    }

    /// Asks for this panel's part of row `i`, which need not exist.
    #[inline(always)]
    pub(crate) fn prefetch(self, view: View<'_, T>, i: usize) {
        let from = view.data.as_ptr().wrapping_add(i.wrapping_mul(view.stride).wrapping_add(self.first));
        for r in 0..N {
            prefetch(from.wrapping_add(r * Self::PER_REGISTER));
        }
    }

    /// Writes this panel's part of row `i`.
    #[inline(always)]
    pub(crate) fn store(self, view: &mut ViewMut<'_, T>, i: usize, pack: Pack<T, S, N>) {
        assert!(i < view.rows && self.first + self.width <= view.cols);
        // SAFETY: as in `load`, and the view is borrowed exclusively.
        unsafe {
            let to = view.data.as_mut_ptr().add(i * view.stride + self.first);
            for r in 0..N {
                let to = to.add(r * Self::PER_REGISTER);
                // Masked loads are nearly free, but masked stores are slow on some processors.
                if r + 1 < N || Self::PER_REGISTER == 1 || self.is_whole() {
                    to.cast::<T::Register<S>>().write_unaligned(pack.registers[r]);
                } else if 2 * self.width == (2 * N - 1) * Self::PER_REGISTER {
                    to.copy_from_nonoverlapping(
                        (&raw const pack.registers[r]).cast(),
                        Self::PER_REGISTER / 2,
                    );
                } else {
                    T::store(self.simd, self.mask, to, pack.registers[r]);
                }
            }
        }
    }
}

impl<T: Real, S: Simd, const N: usize> Pack<T, S, N> {
    /// `self × factor + addend`.
    #[inline(always)]
    pub(crate) fn mul_add(mut self, factor: Self, addend: Self) -> Self {
        for r in 0..N {
            self.registers[r] =
                T::fma(self.simd, [self.registers[r], factor.registers[r], addend.registers[r]]);
        }
        self
    }
}

macro_rules! lanewise {
    ($($operator:ident, $method:ident, $op:ident;)+) => {$(
        impl<T: Real, S: Simd, const N: usize> std::ops::$operator for Pack<T, S, N> {
            type Output = Self;

            #[inline(always)]
            fn $method(mut self, other: Self) -> Self {
                for r in 0..N {
                    self.registers[r] = T::$op(self.simd, self.registers[r], other.registers[r]);
                }
                self
            }
        }
    )+};
}

lanewise!(Add, add, plus; Sub, sub, sub; Mul, mul, times; Div, div, div;);

/// Work on one panel of columns.
pub(crate) trait Kernel<T: Real> {
    fn run<S: Simd, const N: usize>(&mut self, lanes: Lanes<T, S, N>);
}

/// The registers in the widest panel: three leave room for a tile of eight rows in AVX-512.
const PANEL_REGISTERS: usize = 3;

/// An instruction set, with one entry point for kernels. pulp's own has two, and each would get a
/// copy of every kernel.
trait Entry: Simd {
    /// Runs one panel in a function of its own, which keeps register allocation local.
    fn panel<T: Real, K: Kernel<T>, const N: usize>(self, kernel: &mut K, first: usize, width: usize);
}

macro_rules! entry {
    ($simd:ty $(, $features:literal)?) => {
        impl Entry for $simd {
            #[inline(always)]
            fn panel<T: Real, K: Kernel<T>, const N: usize>(self, kernel: &mut K, first: usize, width: usize) {
                #[inline(never)]
                $(#[target_feature(enable = $features)])?
                unsafe fn run<T: Real, K: Kernel<T>, const N: usize>(simd: $simd, kernel: &mut K, first: usize, width: usize) {
                    let mask = T::mask(simd, width - (N - 1) * Lanes::<T, $simd, N>::PER_REGISTER);
                    kernel.run(Lanes::<T, $simd, N> { simd, first, width, mask });
                }
                // SAFETY: a value of this type is pulp's proof that the processor has these features.
                unsafe { run::<T, K, N>(self, kernel, first, width) }
            }
        }
    };
}

entry!(pulp::Scalar);
#[cfg(target_arch = "x86_64")]
entry!(pulp::x86::V3, "avx2,fma,bmi1,bmi2");
#[cfg(target_arch = "x86_64")]
entry!(pulp::x86::V4, "avx2,fma,bmi1,bmi2,avx512f,avx512bw,avx512cd,avx512dq,avx512vl");
#[cfg(target_arch = "aarch64")]
entry!(pulp::aarch64::Neon);

/// How many numbers in double precision fill the widest register that [`dispatch`] uses.
pub(crate) fn register_width() -> usize {
    match pulp::Arch::new() {
        #[cfg(target_arch = "x86_64")]
        pulp::Arch::V4(_) if !cfg!(no_avx512) => 8,
        _ => 4,
    }
}

/// Runs `kernel` on every panel of `width` columns.
#[inline]
pub(crate) fn dispatch<T: Real, K: Kernel<T>>(width: usize, mut kernel: K) {
    match pulp::Arch::new() {
        // A masked register would straddle cache lines for one useful lane.
        _ if width == 1 => {}
        #[cfg(target_arch = "x86_64")]
        pulp::Arch::V4(simd) if cfg!(no_avx512) || width * size_of::<T>() <= 32 => {
            return panels(*simd, &mut kernel, width);
        }
        #[cfg(target_arch = "x86_64")]
        pulp::Arch::V4(simd) => return panels(simd, &mut kernel, width),
        #[cfg(target_arch = "x86_64")]
        pulp::Arch::V3(simd) => return panels(simd, &mut kernel, width),
        #[cfg(target_arch = "aarch64")]
        pulp::Arch::Neon(simd) => return panels(simd, &mut kernel, width),
        _ => {}
    }
    (0..width).for_each(|first| pulp::Scalar::new().panel::<T, K, 1>(&mut kernel, first, 1));
}

fn panels<T: Real, S: Entry, K: Kernel<T>>(simd: S, kernel: &mut K, total: usize) {
    let per_register = Lanes::<T, S, 1>::PER_REGISTER;
    let mut first = 0;
    while first < total {
        let registers = match (total - first).div_ceil(per_register) {
            // Two even panels keep more multipliers busy than a wide and a narrow one.
            4 => 2,
            left => left.min(PANEL_REGISTERS),
        };
        let width = (registers * per_register).min(total - first);
        match registers {
            1 => simd.panel::<T, K, 1>(kernel, first, width),
            2 => simd.panel::<T, K, 2>(kernel, first, width),
            _ => simd.panel::<T, K, PANEL_REGISTERS>(kernel, first, width),
        }
        first += width;
    }
}

/// Runs a few plain loops compiled for AVX2, where the processor has it.
#[inline(always)]
pub(crate) fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if pulp::x86::V3::is_available() {
        #[target_feature(enable = "avx2,fma,bmi1,popcnt")]
        fn run<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: those features were just found.
        return unsafe { run(work) };
    }
    work()
}

/// Whether a multiplication and an addition are one instruction. Where they are not, `mul_add` would be a slow call.
#[derive(Clone, Copy)]
pub(crate) struct Fused(bool);

impl Fused {
    /// `a · b + c`.
    #[inline(always)]
    pub(crate) fn mul_add(self, a: f32, b: f32, c: f32) -> f32 {
        if self.0 { a.mul_add(b, c) } else { a * b + c }
    }
}

/// As [`vectorized`], for loops over rows of so many `bytes`. They take AVX-512 if they fill its registers.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
pub(crate) fn over_rows<R>(bytes: usize, work: impl FnOnce(Fused) -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    match pulp::Arch::new() {
        pulp::Arch::V4(simd) if bytes >= 64 && !cfg!(no_avx512) => {
            return simd.vectorize(
                #[inline(always)]
                || work(Fused(true)),
            );
        }
        pulp::Arch::V3(_) | pulp::Arch::V4(_) => {
            return vectorized(
                #[inline(always)]
                || work(Fused(true)),
            );
        }
        _ => {}
    }
    work(Fused(cfg!(target_arch = "aarch64")))
}

/// faer's kernels leave the upper halves of the vector registers in use. On Intel's processors, plain code is then several
/// times slower until they are cleared.
pub(crate) fn clear_registers() {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = pulp::x86::V3::try_new() {
        simd.vectorize(|| simd.avx._mm256_zeroupper());
    }
}

/// Sets `to[j] = f(to[j], from[j], factors[j])` along a short row. Fixed groups of eight become
/// one instruction each, where a plain loop would be vectorized only for long rows.
#[inline(always)]
pub(crate) fn map_row<A: Copy, B: Copy>(
    to: &mut [B],
    from: &[A],
    factors: &[f64],
    f: impl Fn(B, A, f64) -> B,
) {
    let mut at = 0;
    while let (Some(to), Some(&from), Some(&factors)) =
        (to[at..].first_chunk_mut::<8>(), from[at..].first_chunk::<8>(), factors[at..].first_chunk::<8>())
    {
        let mut group = *to;
        for j in 0..8 {
            group[j] = f(group[j], from[j], factors[j]);
        }
        *to = group;
        at += 8;
    }
    for j in at..to.len() {
        to[j] = f(to[j], from[j], factors[j]);
    }
}

//! Zeroed storage that starts on a cache line and, when large, lies in huge pages.

use bytemuck::Pod;
use memmap2::{MmapMut, MmapRaw};
use std::ops::Range;
use std::sync::Arc;

const CACHE_LINE: usize = 64;
const HUGE_PAGE: usize = 2 << 20;
/// From one huge page up, a mapping of its own saves page faults and TLB misses.
const MAPPED_FROM: usize = HUGE_PAGE;
/// The same for each of many buffers.
const MANY_MAPPED_FROM: usize = MAPPED_FROM / 8;

pub(crate) enum Buffer<T> {
    Heap {
        items: Vec<T>,
        start: usize,
        len: usize,
    },
    /// The `bytes` lie inside the map, start on a cache line, and belong to this buffer alone.
    Mapped {
        map: Arc<MmapRaw>,
        bytes: Range<usize>,
    },
}

/// A mapping with so many `bytes` of zeros, and where they start.
fn mapping(bytes: usize) -> Option<(Arc<MmapRaw>, usize)> {
    let map = MmapMut::map_anon(bytes.saturating_add(2 * HUGE_PAGE)).ok()?;
    // Huge pages lie at multiples of their size. What is skipped is never touched, and takes no memory.
    let start = map.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
    #[cfg(test)]
    tests::MAPPINGS.set(tests::MAPPINGS.get() + 1);
    #[cfg(target_os = "linux")]
    {
        // Only hints: small pages serve where they are refused. A last huge page is taken if it
        // wastes little, since predictions of memory do not count that.
        let huge = (bytes + (bytes / 8).min(HUGE_PAGE / 2)) / HUGE_PAGE * HUGE_PAGE;
        let _ = map.advise(memmap2::Advice::NoHugePage);
        let _ = map.advise_range(memmap2::Advice::HugePage, start, huge);
    }
    Some((Arc::new(map.into()), start))
}

impl<T: Pod> Buffer<T> {
    pub(crate) fn zeros(len: usize) -> Self {
        Self::mapped_from(MAPPED_FROM, len)
    }

    /// For one of many that are freed together. The heap would keep their memory, where no larger buffer could use it.
    pub(crate) fn one_of_many(len: usize) -> Self {
        Self::mapped_from(MANY_MAPPED_FROM, len)
    }

    /// Any number of buffers that are freed together. Those that are too small for a huge page share some, since the faults
    /// of small pages would take longer than a pass over them.
    pub(crate) fn series(len: usize) -> impl Iterator<Item = Self> {
        const SHARED: usize = 4 * HUGE_PAGE;
        let size = len.saturating_mul(size_of::<T>());
        let next = move || match (MANY_MAPPED_FROM..MAPPED_FROM).contains(&size).then(|| mapping(SHARED)) {
            Some(Some((map, start))) => (start..=start + SHARED - size)
                .step_by(size.next_multiple_of(CACHE_LINE))
                .map(|first| Self::Mapped { map: map.clone(), bytes: first..first + size })
                .collect(),
            _ => vec![Self::zeros(len)],
        };
        std::iter::repeat_with(next).flatten()
    }

    #[inline]
    fn mapped_from(least: usize, len: usize) -> Self {
        let bytes = len.saturating_mul(size_of::<T>());
        if bytes >= least
            && let Some((map, start)) = mapping(bytes)
        {
            return Self::Mapped { map, bytes: start..start + bytes };
        }
        let slack = CACHE_LINE / size_of::<T>();
        let items = vec![T::zeroed(); len.saturating_add(slack)];
        let start = items.as_ptr().align_offset(CACHE_LINE).min(slack);
        Self::Heap { items, start, len }
    }

    /// Makes room for `len` items; the content is lost if that takes a new allocation.
    pub(crate) fn reserve(&mut self, len: usize) {
        if self.len() < len {
            // Free first, so that the two allocations never coexist.
            *self = Self::default();
            *self = Self::zeros(len);
        }
    }
}

impl<T> Default for Buffer<T> {
    fn default() -> Self {
        Self::Heap { items: Vec::new(), start: 0, len: 0 }
    }
}

impl<T: Pod> std::ops::Deref for Buffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        match self {
            Self::Heap { items, start, len } => &items[*start..*start + *len],
            // SAFETY: by the variant's invariant.
            Self::Mapped { map, bytes } => bytemuck::cast_slice(unsafe {
                std::slice::from_raw_parts(map.as_ptr().add(bytes.start), bytes.len())
            }),
        }
    }
}

impl<T: Pod> std::ops::DerefMut for Buffer<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        match self {
            Self::Heap { items, start, len } => &mut items[*start..*start + *len],
            // SAFETY: likewise, and the buffer is borrowed exclusively.
            Self::Mapped { map, bytes } => bytemuck::cast_slice_mut(unsafe {
                std::slice::from_raw_parts_mut(map.as_mut_ptr().add(bytes.start), bytes.len())
            }),
        }
    }
}

/// A list of zeros that, when long, lies in huge pages: their faults are far cheaper.
pub(crate) fn zeroed<T: Copy + Default>(len: usize) -> Vec<T> {
    let items = vec![T::default(); len];
    #[cfg(target_os = "linux")]
    if size_of_val(&items[..]) >= 2 * HUGE_PAGE {
        const PAGE: usize = 1 << 16;
        let skip = items.as_ptr().addr().wrapping_neg() % PAGE;
        let (start, bytes) =
            (items.as_ptr().cast::<u8>().wrapping_add(skip), (size_of_val(&items[..]) - skip) / PAGE * PAGE);
        // SAFETY: the range lies inside the list, and this advice changes no content.
        unsafe { libc::madvise(start.cast_mut().cast(), bytes, libc::MADV_HUGEPAGE) };
    }
    items
}

/// Asks for a cache line that will soon be needed.
#[inline(always)]
pub(crate) fn prefetch<T>(_address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is only a hint, and never faults, whatever the address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(_address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: as above. The intrinsic is not stable.
    unsafe {
        std::arch::asm!("prfm pldl2keep, [{}]", in(reg) _address, options(nostack, readonly, preserves_flags));
    }
}

/// Asks for a cache line that will soon be written. Taking it from another core's cache is slow, and
/// stores would wait for their lines one by one.
#[inline(always)]
pub(crate) fn claim<T>(_address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: as in `prefetch`. The intrinsic gives this instruction only under an unstable target feature.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) _address, options(nostack, readonly, preserves_flags));
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: as in `prefetch`.
    unsafe {
        std::arch::asm!("prfm pstl1keep, [{}]", in(reg) _address, options(nostack, readonly, preserves_flags));
    }
}

/// For a loop that is about to read `span` of a long list: asks for as much of it further on. Hardware
/// does that too late when the loop also gathers.
#[inline(always)]
pub(crate) fn prefetch_stream<T>(items: &[T], span: &Range<usize>) {
    const DISTANCE: usize = 32 * CACHE_LINE;
    let from = items.as_ptr().wrapping_add(span.start).cast::<u8>().wrapping_add(DISTANCE);
    // The first lines take no branch, which rows of varying length would mispredict.
    let fixed = size_of::<T>() / 4 + 1;
    for line in 0..fixed {
        prefetch(from.wrapping_add(line * CACHE_LINE));
    }
    let mut at = fixed * CACHE_LINE;
    while at < (span.end - span.start) * size_of::<T>() {
        prefetch(from.wrapping_add(at));
        at += CACHE_LINE;
    }
}

#[cfg(test)]
mod tests {
    use super::{Buffer, CACHE_LINE, HUGE_PAGE, MAPPED_FROM};
    use crate::{Eigs, Inner, Precond, gallery};
    use std::cell::Cell;

    thread_local! {
        /// The mappings that this thread has made. A counting allocator cannot see them.
        pub(super) static MAPPINGS: Cell<usize> = const { Cell::new(0) };
    }

    #[test]
    fn a_buffer_has_its_length_and_starts_on_a_line_or_a_huge_page() {
        for bytes in [0, 8, MAPPED_FROM - 8, MAPPED_FROM, 3 * HUGE_PAGE / 2 + 8] {
            let mut buffer = Buffer::<f64>::zeros(bytes / 8);
            let boundary = if bytes < MAPPED_FROM { CACHE_LINE } else { HUGE_PAGE };
            assert_eq!((buffer.len(), buffer.as_mut_ptr().addr() % boundary), (bytes / 8, 0));
            assert!(buffer.iter().all(|&item| item == 0.0));
        }
    }

    #[test]
    fn the_buffers_of_a_series_are_zero_and_apart() {
        for len in [0, 100, MAPPED_FROM / 64, MAPPED_FROM / 24 + 1, MAPPED_FROM / 8 - 1, MAPPED_FROM / 8] {
            let mut buffers = Vec::from_iter(Buffer::<f64>::series(len).take(35));
            for (at, buffer) in buffers.iter_mut().enumerate() {
                assert_eq!((buffer.len(), buffer.as_ptr().addr() % CACHE_LINE), (len, 0));
                assert!(buffer.iter().all(|&item| item == 0.0));
                buffer.fill(at as f64 + 1.0);
            }
            for (at, buffer) in buffers.into_iter().enumerate() {
                assert!(buffer.iter().all(|&item| item == at as f64 + 1.0));
            }
        }
    }

    #[test]
    fn a_warm_iteration_maps_no_block() {
        let plate = gallery::laplacian(&[380, 380]).unwrap().a;
        for (kind, inner, steps) in [
            (Precond::Multigrid, Inner::Cg, 1),
            (Precond::Cholesky, Inner::Cg, 1),
            (Precond::Jacobi, Inner::Minres, 3),
        ] {
            let mut mapped = Vec::new();
            let observer = |_: &_| {
                mapped.push(MAPPINGS.take());
                std::ops::ControlFlow::Continue(())
            };
            Eigs::new(&plate, 6)
                .precond(kind)
                .inner(inner)
                .inner_steps(steps)
                .max_iterations(7)
                .observer(observer)
                .solve()
                .unwrap();
            assert!(mapped[0] > 0 && mapped[2..] == [0; 6], "{kind:?}: {mapped:?}");
        }
    }
}

//! The process's memory. The library refuses what it can predict; an allocation that fails all the same ends in a
//! message, and not in an abort.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::Write;

struct Reporting;

#[global_allocator]
static ALLOCATOR: Reporting = Reporting;

fn checked(pointer: *mut u8, bytes: usize) -> *mut u8 {
    if pointer.is_null() {
        // Neither formatting an integer nor unbuffered standard error allocates.
        let _ = writeln!(
            std::io::stderr(),
            "error: out of memory: the run needs at least {} MB more than is available",
            bytes.div_ceil(1_000_000)
        );
        std::process::exit(crate::BAD_INPUT.into());
    }
    pointer
}

// SAFETY: every call goes to the system allocator unchanged, with the caller's own guarantees.
unsafe impl GlobalAlloc for Reporting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        checked(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        checked(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        checked(unsafe { System.realloc(pointer, layout, size) }, size)
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// Makes glibc give large blocks back when they are freed. It would keep those that reading and ordering have used, and
/// the solver's own blocks, which are mapped, could not use them.
pub fn release_large_blocks() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: these only set limits, before any other thread runs.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 2 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 8 << 20);
    }
}

/// Gives back what is free in the middle of the heap, as after reading a file in many pieces.
pub fn release_free_pages() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: this touches only memory that is free, and takes the allocator's locks.
    unsafe {
        libc::malloc_trim(0);
    }
}

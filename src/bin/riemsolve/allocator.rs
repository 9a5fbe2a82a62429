//! The last line of defence against running out of memory. The library refuses what it can
//! predict; an allocation that fails all the same ends in a message, and not in an abort.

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

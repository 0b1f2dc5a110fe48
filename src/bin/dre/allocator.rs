//! The system's allocator, set to keep freed memory and to back large blocks with huge pages.
//!
//! That saves page faults, and several percent of a large run; docs/performance.md has the
//! measurement. This belongs to the program, because a library must not choose its user's allocator.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};

/// Blocks from this size on get their own mapping, and huge pages.
const LARGE: usize = 4 << 20;

struct HugePages;

#[global_allocator]
static ALLOCATOR: HugePages = HugePages;

/// Stops the heap from shrinking and growing again with every small matrix.
pub fn keep_freed_memory() {
    let settings = [
        (libc::M_MMAP_THRESHOLD, LARGE),
        (libc::M_TRIM_THRESHOLD, 16 * LARGE),
        (libc::M_TOP_PAD, LARGE),
    ];
    for (setting, bytes) in settings {
        // SAFETY: `mallopt` takes two integers, and refuses values that it cannot honour.
        unsafe { libc::mallopt(setting, bytes as libc::c_int) };
    }
}

fn advised(block: *mut u8, size: usize) -> *mut u8 {
    if size >= LARGE && !block.is_null() {
        // The advice covers the whole mapping. Advice on a part would split it, and `realloc` would
        // then have to copy.
        let offset = block.addr() % 4096;
        // SAFETY: this advice changes neither the contents nor the protection of any page, and the
        // call fails harmlessly where the range is not aligned or not mapped.
        unsafe {
            libc::madvise(block.wrapping_sub(offset).cast(), size + offset, libc::MADV_HUGEPAGE)
        };
    }
    block
}

// SAFETY: each method hands its arguments to `System` unchanged, and returns what that returns.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are those that `System` needs.
        advised(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        advised(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above; `block` came from `System`.
        advised(unsafe { System.realloc(block, layout, size) }, size)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above; `block` came from `System`.
        unsafe { System.dealloc(block, layout) }
    }
}

//! The system's allocator, set to keep freed memory and to back large blocks with huge pages.
//!
//! That saves page faults, and several percent of a large run; docs/performance.md has the
//! measurement. This belongs to the program, because a library must not choose its user's allocator.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicBool, Ordering};

use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};

use crate::console;
use crate::failure::Status;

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
    // Each thread's own heap reserves 64 MB of addresses, which would count against `ulimit -v`.
    let limited = getrlimit(Resource::RLIMIT_AS).is_ok_and(|it| it.0 != RLIM_INFINITY);
    for (setting, bytes) in settings.into_iter().chain(limited.then_some((libc::M_ARENA_MAX, 1))) {
        // SAFETY: `mallopt` takes two integers, and refuses values that it cannot honour.
        unsafe { libc::mallopt(setting, bytes as libc::c_int) };
    }
}

/// Ends the program with a message and a status, where Rust would abort it.
#[cold]
fn out_of_memory(size: usize) -> ! {
    static ENDING: AtomicBool = AtomicBool::new(false);
    if !ENDING.swap(true, Ordering::Relaxed) {
        console::error(format_args!(
            "there is no memory for {:.1} MB more; raise the limit (see ulimit -v), or set --max-memory",
            size as f64 / 1e6
        ));
        // The list of temporary files has a lock, under which only names are allocated.
        if size > libc::PATH_MAX as usize {
            krylov_dre::io::abandon_writes();
        }
    } else {
        // Another thread is saying so.
        std::thread::sleep(std::time::Duration::from_secs(1));
    }
    std::process::exit(Status::Refused as i32)
}

fn advised(block: *mut u8, size: usize) -> *mut u8 {
    if block.is_null() {
        out_of_memory(size);
    }
    if size >= LARGE {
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

//! Keeps the process small, for a machine that has half a gigabyte in all.

use std::ops::Range;

/// By default glibc keeps an arena for each thread, and keeps large blocks once one has been freed.
pub fn keep_the_heap_small() {
    // SAFETY: `mallopt` only sets the allocator's parameters, under its own lock.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 256 * 1024);
        libc::mallopt(libc::M_ARENA_MAX, 2);
    }
}

/// Gives back what only the start needed: freed heap, and the pages of code that has run once.
///
/// The kernel spares mapped code when memory is short. What runs again is mapped again.
pub fn let_go_of_the_start() {
    // SAFETY: `malloc_trim` frees only what is free already.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::malloc_trim(0);
    }
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap_or_default();
    if let Some(code) = code_around(let_go_of_the_start as fn() as usize, &maps) {
        // SAFETY: the range is a read-only mapping of a file, so it reads the same afterwards.
        unsafe { libc::madvise(code.start as *mut libc::c_void, code.len(), libc::MADV_DONTNEED) };
    }
}

fn code_around(address: usize, maps: &str) -> Option<Range<usize>> {
    let of_files = maps.lines().filter(|line| line.contains(" r-xp ") && line.contains(" /"));
    let mut ranges = of_files.filter_map(|line| {
        let (start, end) = line.split_once(' ')?.0.split_once('-')?;
        Some(usize::from_str_radix(start, 16).ok()?..usize::from_str_radix(end, 16).ok()?)
    });
    ranges.find(|range| range.contains(&address))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn takes_only_code_that_a_file_can_bring_back() {
        let maps = "1000-2000 rw-p 0 08:01 7 /bin/a\n2000-3000 r-xp 0 08:01 7 /bin/a\n3000-4000 r-xp 0 00:00 0\n";
        let found = [0x1800, 0x2800, 0x3800].map(|address| code_around(address, maps));
        assert_eq!(found, [None, Some(0x2000..0x3000), None]);
    }
}

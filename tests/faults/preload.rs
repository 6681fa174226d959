//! A library for `LD_PRELOAD` that makes one chosen write, sync or rename fail.
//!
//! It counts those on paths that start with `FAULT_PATHS`, in every thread. The file `FAULT_PLAN`
//! holds a fault and how many calls to let pass, as in `kill 3`, and goes when the fault strikes.

#![allow(unsafe_code, reason = "it stands in for functions of the C library")]
#![allow(clippy::unwrap_used, reason = "it is part of the tests")]

use std::ffi::{CStr, c_char, c_int, c_uint, c_void};
use std::path::Path;
use std::sync::Mutex;
use std::{env, fs, ptr};

const EIO: c_int = 5;
const ENOSPC: c_int = 28;
const SIGKILL: c_int = 9;
const RTLD_NEXT: *mut c_void = ptr::without_provenance_mut(usize::MAX);

unsafe extern "C" {
    fn dlsym(library: *mut c_void, name: *const c_char) -> *mut c_void;
    fn __errno_location() -> *mut c_int;
    safe fn raise(signal: c_int) -> c_int;
}

/// The error that this call is to end in, if its turn has come.
fn fault_at(path: &Path) -> Option<c_int> {
    static COUNTING: Mutex<()> = Mutex::new(());
    path.to_str()?.strip_prefix(&env::var("FAULT_PATHS").ok()?)?;
    let (_alone, file) = (COUNTING.lock(), env::var_os("FAULT_PLAN")?);
    let plan = fs::read_to_string(&file).ok()?;
    let (fault, to_pass) = plan.split_once(' ')?;
    if let Some(to_pass) = to_pass.parse::<u32>().ok()?.checked_sub(1) {
        fs::write(&file, format!("{fault} {to_pass}")).unwrap();
        return None;
    }
    fs::remove_file(&file).unwrap();
    Some(match fault {
        "kill" => raise(SIGKILL),
        "full" => ENOSPC,
        _ => EIO,
    })
}

fn fault_on(file: c_int) -> Option<c_int> {
    fault_at(&fs::read_link(format!("/proc/self/fd/{file}")).ok()?)
}

macro_rules! stand_in {
    ($(fn $name:ident($($argument:ident: $kind:ty),*) -> $returns:ty = $fault:expr;)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name($($argument: $kind),*) -> $returns {
            // SAFETY: the next library's function of this name has this signature, and the
            // caller's arguments are passed on as they are.
            unsafe {
                if let Some(error) = $fault {
                    *__errno_location() = error;
                    return -1;
                }
                let next = dlsym(RTLD_NEXT, concat!(stringify!($name), "\0").as_ptr().cast());
                let next: unsafe extern "C" fn($($kind),*) -> $returns = std::mem::transmute(next);
                next($($argument),*)
            }
        }
    )*};
}

stand_in! {
    fn write(file: c_int, bytes: *const c_void, count: usize) -> isize = fault_on(file);
    fn pwrite64(file: c_int, bytes: *const c_void, count: usize, at: i64) -> isize = fault_on(file);
    fn ftruncate64(file: c_int, length: i64) -> c_int = fault_on(file);
    fn fsync(file: c_int) -> c_int = fault_on(file);
    fn fdatasync(file: c_int) -> c_int = fault_on(file);
    fn sync_file_range(file: c_int, at: i64, count: i64, flags: c_uint) -> c_int = fault_on(file);
    fn rename(from: *const c_char, to: *const c_char) -> c_int =
        CStr::from_ptr(to).to_str().ok().and_then(|to| fault_at(Path::new(to)));
}

//! Turns errors and panics into codes, and checks what a caller passes.

use riemsolve::{Error, ErrorKind, Result};
use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char, c_int};
use std::mem::MaybeUninit;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Once;

/// The call has succeeded. For a solver, the result can be used as it is.
pub const RIEMSOLVE_OK: c_int = 0;
/// There is a result, which must be freed, but it has not converged. Its text "status" says why.
pub const RIEMSOLVE_FELL_SHORT: c_int = 1;
/// A null pointer, an unknown name, or an option outside its range.
pub const RIEMSOLVE_INVALID: c_int = -1;
/// A wrong size, or an index out of range.
pub const RIEMSOLVE_SHAPE: c_int = -2;
/// The input is valid, but is none that riemsolve handles.
pub const RIEMSOLVE_UNSUPPORTED: c_int = -3;
/// A matrix is not symmetric or Hermitian, and must be.
pub const RIEMSOLVE_NOT_SYMMETRIC: c_int = -4;
/// An input holds, or a callback returned, a NaN or an infinity.
pub const RIEMSOLVE_NOT_FINITE: c_int = -5;
/// A matrix lacks the definiteness that the problem needs.
pub const RIEMSOLVE_NOT_DEFINITE: c_int = -6;
/// The pencil is singular.
pub const RIEMSOLVE_SINGULAR: c_int = -7;
/// The problem needs more memory than there is.
pub const RIEMSOLVE_TOO_LARGE: c_int = -8;
/// A product or a preconditioner has returned something other than 0.
pub const RIEMSOLVE_CALLBACK: c_int = -9;
/// A fault in riemsolve itself. Please report it, with the message.
pub const RIEMSOLVE_FAULT: c_int = -10;

thread_local!(static MESSAGE: RefCell<CString> = RefCell::default());

/// The message of this thread's last call that returned a negative code. It is valid until its next one.
#[unsafe(no_mangle)]
pub extern "C" fn riemsolve_message() -> *const c_char {
    MESSAGE.try_with(|message| message.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

pub fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

fn code(error: &Error) -> c_int {
    match error.kind() {
        ErrorKind::Shape => RIEMSOLVE_SHAPE,
        ErrorKind::Unsupported => RIEMSOLVE_UNSUPPORTED,
        ErrorKind::NotSymmetric => RIEMSOLVE_NOT_SYMMETRIC,
        ErrorKind::NotFinite => RIEMSOLVE_NOT_FINITE,
        ErrorKind::NotDefinite => RIEMSOLVE_NOT_DEFINITE,
        ErrorKind::Singular => RIEMSOLVE_SINGULAR,
        ErrorKind::TooLarge => RIEMSOLVE_TOO_LARGE,
        ErrorKind::Callback => RIEMSOLVE_CALLBACK,
        _ => RIEMSOLVE_INVALID,
    }
}

/// The code of `work`, or that of its error or panic.
pub fn guarded(work: impl FnOnce() -> Result<c_int>) -> c_int {
    // The usual hook prints.
    static SILENCE: Once = Once::new();
    SILENCE.call_once(|| std::panic::set_hook(Box::new(|_| {})));
    let (code, text) = match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(code)) => return code,
        Ok(Err(error)) => match error.suggested_option() {
            Some(name) => (code(&error), format!("{error}: see the option \"{name}\"")),
            None => (code(&error), error.to_string()),
        },
        Err(panic) => {
            let text =
                panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            (RIEMSOLVE_FAULT, format!("a fault in riemsolve: {}", text.unwrap_or("no message")))
        }
    };
    // This fails only while the thread ends.
    let _ = MESSAGE.try_with(|message| message.replace(c_string(&text)));
    code
}

/// The same for `work` that makes a handle. That is null after an error.
pub fn making<T>(
    out: Option<&mut MaybeUninit<Option<Box<T>>>>,
    work: impl FnOnce() -> Result<(T, c_int)>,
) -> c_int {
    guarded(|| {
        let out = given(out, "the place for the new handle")?.write(None);
        let (made, code) = work()?;
        *out = Some(Box::new(made));
        Ok(code)
    })
}

pub fn invalid(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::InvalidOption, message)
}

pub fn wrong_shape(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Shape, message)
}

pub fn given<T>(pointer: Option<T>, name: &str) -> Result<T> {
    pointer.ok_or_else(|| invalid(format!("{name} is a null pointer")))
}

pub fn size(number: i64, name: &str) -> Result<usize> {
    usize::try_from(number).map_err(|_| wrong_shape(format!("{name} is {number}, but must not be negative")))
}

/// An empty array may be null.
pub unsafe fn items<'a, T>(first: *const T, count: usize, name: &str) -> Result<&'a [T]> {
    if count == 0 {
        return Ok(&[]);
    } else if first.is_null() || !first.is_aligned() {
        return Err(invalid(format!("{name} is a null pointer, or is not aligned")));
    } else if count > isize::MAX as usize / size_of::<T>() {
        return Err(wrong_shape(format!("{name} would be larger than any memory")));
    }
    // SAFETY: the pointer and the length were checked, and the caller vouches for the items.
    Ok(unsafe { std::slice::from_raw_parts(first, count) })
}

pub unsafe fn text<'a>(first: *const c_char, name: &str) -> Result<&'a str> {
    given((!first.is_null()).then_some(()), name)?;
    // SAFETY: it is not null, and the caller vouches for its end.
    unsafe { CStr::from_ptr(first) }.to_str().map_err(|_| invalid(format!("{name} is not UTF-8")))
}

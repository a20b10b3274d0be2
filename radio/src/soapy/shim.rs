//! The boundary with `shim/driver.cpp`. No panic crosses it.

use super::control::{self, Exchange};
use crate::Complex32;
use crate::antennas::PerAntenna;
use crate::device::driver::{Direction, Driver, DriverError, DriverResult};
use crate::device::{ClockKind, argument, lock};
use crate::mock::driver::MockDriver;
use std::borrow::Cow;
use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char, c_int};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Once};
use std::time::{Duration, Instant};

const THROW: c_int = -100;
const SOAPY_SDR_TX: c_int = 0;
const END_BURST: c_int = 2;
const HAS_TIME: c_int = 4;

/// What the C++ class holds as `void *`.
type Handle = Arc<MockDriver>;

/// Mirrors `Calls` in driver.cpp, which passes live references for all that is a reference here.
#[repr(C)]
struct Calls {
    text: extern "C" fn() -> *const c_char,
    open: unsafe extern "C" fn(*const c_char, &mut *mut Handle) -> c_int,
    close: extern "C" fn(Box<Handle>),
    control: unsafe extern "C" fn(
        &Handle,
        *const c_char,
        c_int,
        usize,
        *const c_char,
        &mut [f64; 2],
        &mut i64,
    ) -> c_int,
    read: unsafe extern "C" fn(
        &Handle,
        *const *mut Complex32,
        usize,
        usize,
        &mut c_int,
        &mut i64,
        i64,
    ) -> c_int,
    write: unsafe extern "C" fn(
        &Handle,
        *const *const Complex32,
        usize,
        usize,
        c_int,
        i64,
        i64,
    ) -> c_int,
    status: extern "C" fn(&Handle, i64) -> c_int,
}

#[allow(improper_ctypes, reason = "C++ never looks inside a handle")]
unsafe extern "C" {
    safe fn freshair_shim_register(calls: &Calls);
}

/// Mocks that this process has made and is opening through libSoapySDR, by number.
static LOANS: Mutex<Vec<(String, Handle)>> = Mutex::new(Vec::new());

thread_local! {
    /// The last answer or error message for this thread.
    static TEXT: RefCell<CString> = RefCell::default();
}

/// Registers the driver. The loadable module calls this when it is loaded.
// SAFETY: the name has this project's prefix, so it clashes with no other symbol.
#[unsafe(no_mangle)]
extern "C" fn freshair_mock_register() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        freshair_shim_register(&Calls { text, open, close, control, read, write, status })
    });
}

/// Calls `open` with a value for the argument `loan` that makes the driver use `mock`.
/// A mock's faults and air do not fit into an argument string.
pub(super) fn lend<T>(mock: &Handle, open: impl FnOnce(&str) -> T) -> T {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    freshair_mock_register();
    let number = NEXT.fetch_add(1, Relaxed).to_string();
    lock(&LOANS).push((number.clone(), mock.clone()));
    let opened = open(&number);
    lock(&LOANS).retain(|loan| loan.0 != number);
    opened
}

/// # Safety
/// `pointer` is a C string that outlives the result.
pub(super) unsafe fn string<'a>(pointer: *const c_char) -> Cow<'a, str> {
    // SAFETY: the caller's promise.
    unsafe { CStr::from_ptr(pointer) }.to_string_lossy()
}

fn set_text(text: &str) {
    TEXT.set(CString::new(text.replace('\0', " ")).unwrap_or_default());
}

fn timeout(microseconds: i64) -> Duration {
    Duration::from_micros(microseconds.max(0) as u64)
}

/// Runs a call, and gives its count or SoapySDR's error code.
fn guarded(call: impl FnOnce() -> DriverResult<usize>) -> c_int {
    let panicked = |_| Err(DriverError::Failed("the mock driver panicked".to_owned()));
    match catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(panicked) {
        Ok(count) => count as c_int,
        Err(DriverError::Timeout) => -1,
        Err(DriverError::Corruption) => -3,
        Err(DriverError::Overflow) => -4,
        Err(DriverError::NotSupported) => -5,
        Err(DriverError::Late) => -6,
        Err(DriverError::Underflow) => -7,
        Err(error) => {
            set_text(&error.to_string());
            THROW
        }
    }
}

extern "C" fn text() -> *const c_char {
    TEXT.with_borrow(|text| text.as_ptr())
}

unsafe extern "C" fn open(arguments: *const c_char, handle: &mut *mut Handle) -> c_int {
    // SAFETY: driver.cpp passes a string that lives through the call.
    let arguments = unsafe { string(arguments) };
    guarded(|| {
        let number = argument(&arguments, "loan");
        let lent = lock(&LOANS)
            .iter()
            .find(|loan| Some(loan.0.as_str()) == number)
            .map(|loan| loan.1.clone());
        let mock = lent.map_or_else(|| control::open(&arguments).map(Arc::new), Ok);
        *handle = Box::into_raw(Box::new(mock.map_err(DriverError::Failed)?));
        Ok(0)
    })
}

extern "C" fn close(handle: Box<Handle>) {
    let _ = catch_unwind(AssertUnwindSafe(|| drop(handle)));
}

unsafe extern "C" fn control(
    mock: &Handle,
    request: *const c_char,
    direction: c_int,
    channel: usize,
    name: *const c_char,
    numbers: &mut [f64; 2],
    time_ns: &mut i64,
) -> c_int {
    // SAFETY: driver.cpp passes strings that live through the call.
    let (request, name) = unsafe { (string(request), string(name)) };
    let direction =
        if direction == SOAPY_SDR_TX { Direction::Transmit } else { Direction::Receive };
    guarded(|| {
        let mut exchange =
            Exchange { text: name.into_owned(), numbers: *numbers, time_ns: *time_ns };
        // Control calls have no error codes: they throw.
        control::answer(mock, &request, (direction, channel), &mut exchange)
            .map_err(|error| DriverError::Failed(error.to_string()))?;
        (*numbers, *time_ns) = (exchange.numbers, exchange.time_ns);
        set_text(&exchange.text);
        Ok(0)
    })
}

unsafe extern "C" fn read(
    mock: &Handle,
    buffers: *const *mut Complex32,
    channels: usize,
    count: usize,
    flags: &mut c_int,
    time_ns: &mut i64,
    timeout_us: i64,
) -> c_int {
    if count == 0 {
        return 0;
    }
    // SAFETY: readStream's caller lends, for each of the stream's channels, separate room for `count`
    // CF32 samples, which are laid out as Complex32.
    let buffer = |channel| unsafe {
        std::slice::from_raw_parts_mut(*buffers.add(channel), count.min(c_int::MAX as usize))
    };
    guarded(|| {
        let mut buffers: PerAntenna<_> = (0..channels).map(buffer).collect();
        let packet = mock.read(&mut buffers, timeout(timeout_us))?;
        *flags = if packet.time_ns.is_some() { HAS_TIME } else { 0 };
        *time_ns = packet.time_ns.unwrap_or(*time_ns);
        Ok(packet.length)
    })
}

unsafe extern "C" fn write(
    mock: &Handle,
    buffers: *const *const Complex32,
    channels: usize,
    count: usize,
    flags: c_int,
    time_ns: i64,
    timeout_us: i64,
) -> c_int {
    if count == 0 {
        return guarded(|| Err(DriverError::Timeout));
    }
    let offered = count.min(c_int::MAX as usize);
    // SAFETY: writeStream's caller lends `count` CF32 samples for each of the stream's channels,
    // which are laid out as Complex32.
    let buffer = |channel| unsafe { std::slice::from_raw_parts(*buffers.add(channel), offered) };
    let (stamp, ends) =
        ((flags & HAS_TIME != 0).then_some(time_ns), flags & END_BURST != 0 && offered == count);
    guarded(|| {
        let buffers: PerAntenna<_> = (0..channels).map(buffer).collect();
        mock.write(&buffers, stamp, ends, timeout(timeout_us))
    })
}

extern "C" fn status(mock: &Handle, timeout_us: i64) -> c_int {
    let started = Instant::now();
    guarded(|| {
        loop {
            match mock.status() {
                Err(DriverError::Timeout)
                    if mock.clock() == ClockKind::Real
                        && started.elapsed() < timeout(timeout_us) =>
                {
                    std::thread::sleep(Duration::from_micros(200));
                }
                outcome => return outcome.map(|()| 0),
            }
        }
    })
}

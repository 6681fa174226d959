//! GPIO pins, through rppal where it can start and the kernel's character device elsewhere.

mod cdev;
mod claim;
mod debounce;
mod input;
mod registers;
mod types;

pub use claim::Claim;
pub use input::Input;
pub use types::{Backend, GpioError, Level, Pull};

/// The library that pins on the default chip go through, or nothing on a machine with no GPIO.
pub fn backend() -> Option<Backend> {
    match registers::start() {
        Some(_) => Some(Backend::Rppal),
        None => cdev::has_chip().then_some(Backend::Gpiocdev),
    }
}

/// Drives a pin, starting at `level`.
pub fn open_output(claim: &Claim, level: Level) -> Result<Output, GpioError> {
    let line = cdev::Line::find_free(claim)?;
    Ok(match registers::for_claim(claim) {
        Some(gpio) => Output::Rppal(registers::Driven::open(&gpio, claim.pin(), level)?),
        None => Output::Cdev(line.drive(level)?),
    })
}

/// A driven pin, released on drop.
pub enum Output {
    Rppal(registers::Driven),
    Cdev(cdev::Driven),
}

impl Output {
    pub fn set(&mut self, level: Level) -> Result<(), GpioError> {
        match self {
            Self::Rppal(pin) => pin.set(level),
            Self::Cdev(pin) => pin.set(level)?,
        }
        Ok(())
    }
}

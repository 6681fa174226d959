//! Pins through rppal, which maps the chip's registers and so needs Raspberry Pi OS's kernel.

use rppal::gpio::{Gpio, InputPin, OutputPin, Pin, Trigger};
use tokio::sync::mpsc;

use super::claim::Claim;
use super::types::{Edge, GpioError, Level, Pull};

const WAITING_EDGES: usize = 256;

pub fn start() -> Option<Gpio> {
    Gpio::new().ok()
}

/// rppal knows only the Pi's own chip, so a named one always goes through the character device.
pub fn for_claim(claim: &Claim) -> Option<Gpio> {
    if claim.chip().is_some() { None } else { start() }
}

fn take(gpio: &Gpio, pin: u32) -> Result<Pin, GpioError> {
    gpio.get(u8::try_from(pin).map_err(GpioError::failed)?).map_err(GpioError::failed)
}

pub struct Watched {
    pin: InputPin,
    edges: mpsc::Receiver<Edge>,
}

impl Watched {
    pub fn open(gpio: &Gpio, pin: u32, pull: Pull) -> Result<Self, GpioError> {
        let pin = take(gpio, pin)?;
        let mut pin = match pull {
            Pull::Up => pin.into_input_pullup(),
            Pull::Down => pin.into_input_pulldown(),
            Pull::None => pin.into_input(),
        };
        // The threaded form hides a refusal by the kernel, so the plain form asks first.
        pin.set_interrupt(Trigger::Both, None).map_err(GpioError::failed)?;
        let (sender, edges) = mpsc::channel(WAITING_EDGES);
        pin.set_async_interrupt(Trigger::Both, None, move |event| {
            let level = Level::high_if(event.trigger == Trigger::RisingEdge);
            // An edge that finds no room is made good when the pin is read after the noise.
            sender.try_send(Edge { level, at: event.timestamp }).ok();
        })
        .map_err(GpioError::failed)?;
        Ok(Self { pin, edges })
    }

    pub fn level(&self) -> Level {
        Level::high_if(self.pin.is_high())
    }

    pub(super) async fn edge(&mut self) -> Result<Edge, GpioError> {
        self.edges.recv().await.ok_or_else(|| GpioError::failed("its edges stopped coming"))
    }
}

pub struct Driven(OutputPin);

impl Driven {
    pub fn open(gpio: &Gpio, pin: u32, level: Level) -> Result<Self, GpioError> {
        let pin = take(gpio, pin)?;
        Ok(Self(match level {
            Level::Low => pin.into_output_low(),
            Level::High => pin.into_output_high(),
        }))
    }

    pub fn set(&mut self, level: Level) {
        self.0.write((level == Level::High).into());
    }
}

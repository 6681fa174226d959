//! Pins through the kernel's GPIO character device, which any board has.

use std::path::{Path, PathBuf};
use std::time::Duration;

use gpiocdev::line::{Bias, EdgeDetection, EdgeKind, Value};
use gpiocdev::request::Builder;
use gpiocdev::{Chip, Request, chip};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::claim::Claim;
use super::types::{Edge, GpioError, Level, Pull};

/// The labels of the chips that hold the header's pins, from the first Pi to the Pi 5.
const HEADER_CHIPS: [&str; 3] = ["pinctrl-bcm2835", "pinctrl-bcm2711", "pinctrl-rp1"];
const WAITING_EDGES: u32 = 256;

fn chip_paths() -> Vec<PathBuf> {
    gpiocdev::chip::chips().unwrap_or_default()
}

pub fn has_chip() -> bool {
    !chip_paths().is_empty()
}

fn open_chip(path: &Path) -> Result<(Chip, chip::Info), GpioError> {
    let open = || -> gpiocdev::Result<_> {
        let chip = Chip::from_path(path)?;
        let info = chip.info()?;
        Ok((chip, info))
    };
    open().map_err(|error| match error {
        gpiocdev::Error::Os(errno) if matches!(errno.0, libc::EACCES | libc::EPERM) => {
            GpioError::NotAllowed(path.display().to_string())
        }
        other => GpioError::failed(other),
    })
}

fn is_pi() -> bool {
    std::fs::read("/proc/device-tree/compatible").is_ok_and(|ids| ids.starts_with(b"raspberrypi,"))
}

/// The index of the chip with that name or label; else of the header's, or else the first. A Pi 5's
/// other chips appear before its header's, and hold the card's power.
fn choose(chips: &[chip::Info], wanted: Option<&str>, is_pi: bool) -> Option<usize> {
    match wanted {
        Some(wanted) => chips.iter().position(|chip| chip.name == wanted || chip.label == wanted),
        None => chips.iter().position(is_header).or((!chips.is_empty() && !is_pi).then_some(0)),
    }
}

fn is_header(chip: &chip::Info) -> bool {
    HEADER_CHIPS.contains(&chip.label.as_str())
}

fn find_chip(wanted: Option<&str>) -> Result<(Chip, chip::Info), GpioError> {
    let (mut chips, mut infos, mut closed) = (Vec::new(), Vec::new(), None);
    for path in chip_paths() {
        match open_chip(&path) {
            Ok((chip, info)) => {
                chips.push(chip);
                infos.push(info);
            }
            Err(error) => closed = closed.or(Some(error)),
        }
    }
    match (choose(&infos, wanted, is_pi()), closed) {
        // A chip that would not open may be the header's, so the first is no stand-in for it.
        (Some(index), closed)
            if closed.is_none() || wanted.is_some() || is_header(&infos[index]) =>
        {
            Ok((chips.swap_remove(index), infos.swap_remove(index)))
        }
        (_, Some(error)) => Err(error),
        _ if is_pi() && wanted.is_none() => Err(GpioError::failed("its chip has yet to appear")),
        _ if infos.is_empty() => Err(GpioError::NoChip),
        _ => {
            let known: Vec<_> = infos.iter().map(|i| format!("{} ({})", i.name, i.label)).collect();
            let wanted = wanted.unwrap_or_default().to_owned();
            Err(GpioError::UnknownChip { wanted, known: known.join(", ") })
        }
    }
}

/// A pin that exists, and that no driver or other program holds.
pub struct Line {
    chip: PathBuf,
    pin: u32,
}

impl Line {
    pub fn find_free(claim: &Claim) -> Result<Self, GpioError> {
        let ((chip, info), pin) = (find_chip(claim.chip())?, claim.pin());
        if pin >= info.num_lines {
            return Err(GpioError::NoSuchPin { pin, chip: info.label, lines: info.num_lines });
        }
        let line = chip.line_info(pin).map_err(GpioError::failed)?;
        if line.used {
            let user = if line.consumer.is_empty() { "the kernel".into() } else { line.consumer };
            return Err(GpioError::Busy { pin, user });
        }
        Ok(Self { chip: chip.path().to_owned(), pin })
    }

    fn request(&self) -> Builder {
        let mut request = Request::builder();
        request.on_chip(&self.chip).with_consumer("sentinel").with_line(self.pin);
        request
    }

    pub fn watch(&self, pull: Pull) -> Result<Watched, GpioError> {
        let bias = match pull {
            Pull::Up => Bias::PullUp,
            Pull::Down => Bias::PullDown,
            Pull::None => Bias::Disabled,
        };
        let request = |bias: Option<Bias>| {
            self.request()
                .as_input()
                .with_bias(bias)
                .with_edge_detection(EdgeDetection::BothEdges)
                .with_kernel_event_buffer_size(WAITING_EDGES)
                .request()
        };
        let request = request(Some(bias)).or_else(|refusal| {
            let plain = request(None).map_err(GpioError::failed)?;
            let pin = self.pin;
            tracing::warn!("Pin {pin} has no pull resistor ({refusal}). Fit one if it floats");
            Ok(plain)
        })?;
        #[expect(unsafe_code, reason = "tokio cannot check who owns a descriptor")]
        // SAFETY: a `Request` owns its one descriptor, and closes it only when it is dropped.
        let watched = unsafe { AsyncFd::register_with_interest(request, Interest::READABLE) };
        watched.map(Watched).map_err(GpioError::failed)
    }

    pub fn drive(&self, level: Level) -> Result<Driven, GpioError> {
        self.request().as_output(value(level)).request().map(Driven).map_err(GpioError::failed)
    }
}

fn value(level: Level) -> Value {
    match level {
        Level::Low => Value::Inactive,
        Level::High => Value::Active,
    }
}

pub struct Watched(AsyncFd<Request>);

impl Watched {
    pub fn level(&self) -> Result<Level, GpioError> {
        let value = self.0.get_ref().lone_value().map_err(GpioError::failed)?;
        Ok(Level::high_if(value == Value::Active))
    }

    pub(super) async fn edge(&mut self) -> Result<Edge, GpioError> {
        loop {
            let mut ready = self.0.readable().await.map_err(GpioError::failed)?;
            let request = ready.get_inner();
            // The descriptor blocks, so it is read only when an edge is known to wait.
            if request.has_edge_event().map_err(GpioError::failed)? {
                let event = request.read_edge_event().map_err(GpioError::failed)?;
                let level = Level::high_if(event.kind == EdgeKind::Rising);
                return Ok(Edge { level, at: Duration::from_nanos(event.timestamp_ns) });
            }
            if ready.ready().is_read_closed() {
                return Err(GpioError::failed("its chip was removed"));
            }
            ready.clear_ready();
        }
    }
}

pub struct Driven(Request);

impl Driven {
    pub fn set(&mut self, level: Level) -> Result<(), GpioError> {
        self.0.set_lone_value(value(level)).map_err(GpioError::failed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chips(labels: &[&str]) -> Vec<chip::Info> {
        let info = |(index, label): (usize, &&str)| chip::Info {
            name: format!("gpiochip{index}"),
            label: (*label).to_owned(),
            num_lines: 8,
        };
        labels.iter().enumerate().map(info).collect()
    }

    #[test]
    fn takes_the_header_s_chip_or_else_the_first() {
        assert_eq!(
            choose(&chips(&["raspberrypi-exp-gpio", "pinctrl-bcm2835"]), None, true),
            Some(1)
        );
        assert_eq!(choose(&chips(&["9030000.pl061", "other"]), None, false), Some(0));
        assert_eq!(choose(&chips(&["gpio-brcmstb@107d508500"]), None, true), None);
        assert_eq!(choose(&[], None, false), None);
    }

    #[test]
    fn takes_a_named_chip_or_none() {
        let chips = chips(&["pinctrl-rp1", "mcp23017"]);
        assert_eq!(choose(&chips, Some("mcp23017"), true), Some(1));
        assert_eq!(choose(&chips, Some("gpiochip1"), true), Some(1));
        assert_eq!(choose(&chips, Some("gpiochip7"), true), None);
    }
}

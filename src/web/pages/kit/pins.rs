//! Choosing a pin on a picture of the Pi's header.

use askama::Template;

use super::Form;
use super::field::Field;
use crate::model::Invalid;

/// From physical pin 1 on. A number is a GPIO's.
const HEADER: &str = "3V3 5V 2 5V 3 Ground 4 14 Ground 15 17 18 27 Ground 22 23 3V3 24 10 Ground \
                      9 25 11 8 Ground 7 ID ID 5 Ground 6 12 13 Ground 19 16 26 20 Ground 21";

#[derive(Template)]
#[template(path = "parts/pins.html")]
pub struct HeaderPins<'a> {
    chosen: &'a str,
}

impl askama::filters::HtmlSafe for HeaderPins<'_> {}

fn is_gpio(name: &str) -> bool {
    name.parse::<u8>().is_ok()
}

impl Form {
    /// Moves a stored `pin` that is on the header into the picture.
    pub fn with_pin_on_header(mut self) -> Self {
        let pin = self.get("pin").to_owned();
        if self.filled("chip").is_none() && is_gpio(&pin) && HEADER.split(' ').any(|own| own == pin)
        {
            self.set("header_pin", pin);
            self.set("pin", "");
        }
        self
    }

    pub fn header_pins(&self) -> HeaderPins<'_> {
        HeaderPins { chosen: self.get("header_pin") }
    }

    pub fn other_pin(&self) -> Field<'_> {
        self.field("pin", "Pin number")
            .with("inputmode=numeric")
            .hint("Only for a line that is not on the header.")
    }

    /// One that was typed wins.
    pub fn pin(&self) -> Result<u32, Invalid> {
        let pin = self.number("pin")?.or(self.number("header_pin")?);
        pin.ok_or_else(|| Invalid::field("pin", "Choose a pin on the picture of the header."))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_header_has_forty_pins_and_each_usable_gpio_once() {
        let mut gpios: Vec<u8> = HEADER.split(' ').filter_map(|name| name.parse().ok()).collect();
        assert_eq!((HEADER.split(' ').count(), HEADER.split(' ').nth(10)), (40, Some("17")));
        gpios.sort_unstable();
        assert_eq!(gpios, Vec::from_iter(2..=27));
    }
}

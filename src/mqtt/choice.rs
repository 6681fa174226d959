//! The broker that the owner chose in Settings, in place of the default one.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Mqtt;
use super::address::Address;
use super::location::Found;
use super::session::TABLE;
use super::shared::{Mode, Shared};
use crate::model::{Invalid, text};
use crate::pipeline::Refusal;
use crate::store::{RecordWrite, Store, StoreError};
use crate::{secrets, tls};

const KEY: &str = "broker";
const NAME_CHARS: usize = 300;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[schema(as = Broker)]
pub struct BrokerChoice {
    /// Null for the default broker.
    #[schema(example = "mqtt://192.168.1.10:1883")]
    pub url: Option<String>,
    pub username: Option<String>,
    /// Leave it out to keep the stored one, or give empty text to remove it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(write_only)]
    pub password: Option<String>,
    /// PEM certificates to trust in place of the system's.
    pub ca: Option<String>,
}

impl BrokerChoice {
    pub(super) fn load(store: &Store) -> Result<Self, StoreError> {
        Ok(store.record(TABLE, KEY)?.unwrap_or_default())
    }

    /// With the password that it leaves out taken from `stored`, and none left in its URL.
    fn checked(mut self, stored: &Self) -> Result<Self, Invalid> {
        let Some(url) = text::optional(self.url.as_deref()) else { return Ok(Self::default()) };
        text::at_most("url", &url, NAME_CHARS)?;
        let username = text::optional(self.username.as_deref());
        username.iter().try_for_each(|name| text::name("username", name, NAME_CHARS).map(drop))?;
        let (given, ca) = (self.password.take(), tls::checked_ca(self.ca.as_deref())?);
        let password = given.clone().filter(|password| !password.is_empty());
        let address =
            Address::parse(&url, (username, password), ca.as_deref().map(str::as_bytes), "ca")?;
        let mut choice = Self { url: Some(address.to_string()), ca, ..Self::default() };
        if let Some(login) = address.login {
            let same = (&choice.url, &choice.ca) == (&stored.url, &stored.ca);
            let given = Some(login.password).filter(|own| !own.is_empty()).or(given);
            choice.password = secrets::settle("password", given, stored.password.as_ref(), same)?;
            choice.username = Some(login.username);
        }
        Ok(choice)
    }

    fn address(&self) -> Option<Result<Address, Invalid>> {
        let login = (self.username.clone(), self.password.clone());
        Some(Address::parse(self.url.as_ref()?, login, self.ca.as_deref().map(str::as_bytes), "ca"))
    }
}

impl Shared {
    /// The built-in broker starts when it is first needed.
    pub(super) async fn find(&self, choice: &BrokerChoice) -> Found {
        match choice.address().and_then(Result::ok) {
            Some(address) => Found { address, builtin: None },
            None => {
                let find = || self.location.find(&self.tasks, self.client_gone.clone());
                self.default.get_or_init(find).await.clone()
            }
        }
    }
}

impl Mqtt {
    /// Empty while the default broker, or the one that the settings fix, is in use.
    pub fn choice(&self) -> BrokerChoice {
        self.shared.choice.lock().clone()
    }

    /// Tries a broker with a session of its own, and says what is wrong.
    pub async fn test(&self, choice: BrokerChoice) -> Result<Result<(), String>, Invalid> {
        let found = self.shared.find(&choice.checked(&self.choice())?).await;
        Ok(super::trial::run(&self.shared, &found.address).await)
    }

    /// Stores the choice, and connects to that broker. The session on the old one is left as it is.
    pub async fn choose(&self, choice: BrokerChoice) -> Result<(), Refusal> {
        if self.shared.is_fixed {
            let message = "The broker is set by a flag, a variable or the settings file. Change it there, or remove `mqtt.url`.";
            return Err(Invalid::field("url", message).into());
        }
        let this = self.clone();
        let change = self.shared.tasks.run_to_end("change of broker", async move {
            let shared = &this.shared;
            let _turn = shared.choosing.lock().await;
            if *shared.mode.borrow() != Mode::Running {
                return Err(Refusal::Unavailable(
                    "Sentinel is stopping or moving. Try again afterwards.".to_owned(),
                ));
            }
            let choice = choice.checked(&this.choice())?;
            if choice != this.choice() {
                shared
                    .pipeline
                    .write(vec![RecordWrite::put(TABLE, KEY, &choice).of_a_setting()])
                    .await?;
                let found = shared.find(&choice).await;
                this.hand_over().await;
                *shared.choice.lock() = choice;
                shared.report.forget_error();
                *shared.refusals.lock() = Default::default();
                shared.found.send_replace(Some(found));
                this.resume_intake();
            }
            Ok(())
        });
        change.await?
    }
}

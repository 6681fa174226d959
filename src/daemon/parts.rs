//! The parts around the pipeline, and the order in which they start and stop.

use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;

use super::{addresses, liveness};
use crate::access::Access;
use crate::by_hand::ByHand;
use crate::mqtt::Mqtt;
use crate::notify;
use crate::pipeline::Pipeline;
use crate::recovery::Keeper;
use crate::sensors;
use crate::settings::Settings;
use crate::tasks::Tasks;
use crate::web::{self, App};

pub type Error = Box<dyn std::error::Error + Send + Sync>;

pub struct Parts {
    app: App,
    all: Tasks,
    sensors: Tasks,
    web: Tasks,
    /// Those that only follow the log.
    followers: Tasks,
}

impl Parts {
    pub async fn start(
        settings: Settings,
        listener: TcpListener,
        pipeline: Pipeline,
    ) -> Result<Self, Error> {
        let all = Tasks::default();
        let (sensor_tasks, web, followers) = (all.group(), all.group(), all.group());
        let local_url = addresses::local_url(settings.listen);
        let access = Access::open(&settings, &local_url, pipeline.clone(), followers.clone())?;
        log_start(&settings, &pipeline);
        let mqtt = Mqtt::new(&settings, pipeline.clone(), followers.clone())?;
        let sensors = sensors::start(
            &settings,
            local_url,
            pipeline.clone(),
            mqtt.clone(),
            access.clone(),
            sensor_tasks.clone(),
        )?;
        let devices = crate::devices::start(pipeline.clone(), mqtt.clone(), sensor_tasks.clone())?;
        let sources = (sensors.clone(), devices.clone());
        let by_hand = ByHand::new(move |name| sources.0.give(name) || sources.1.give(name));
        let notifier =
            notify::start(&settings, pipeline.clone(), mqtt.clone(), by_hand.clone(), &followers)?;
        // Last, so that whoever wants messages has subscribed before the backlog comes.
        mqtt.start().await;
        let reader = pipeline.clone();
        followers.spawn_until_stopped("reading ahead", async move {
            let contracts = reader.definitions().borrow().clone();
            for contract in contracts.iter() {
                reader.read_ahead(&contract.rule).await;
            }
        });
        let backups = Keeper::start(pipeline.clone(), &settings, &followers);
        let system = crate::system::start(&settings, pipeline.clone(), mqtt.clone(), all.clone());
        let app = App {
            backups,
            settings: Arc::new(settings),
            pipeline,
            access,
            mqtt,
            sensors,
            devices,
            notifier,
            by_hand,
            suggestions: Arc::new(web::Suggestions::new(web.clone())),
            system,
        };
        web::serve(listener, app.clone(), &web);
        liveness::start(&app.pipeline, &all);
        addresses::announce(app.settings.listen);
        Ok(Self { app, all, sensors: sensor_tasks, web, followers })
    }

    pub async fn crashed(&self) {
        self.all.crashed().await;
    }

    /// Stops the sources of events first, so that everything accepted is judged and passed on.
    pub async fn stop(self) {
        let seconds = Duration::from_secs_f32;
        self.all.stop(seconds(0.1)).await;
        self.sensors.stop(seconds(4.0)).await;
        tokio::join!(self.web.stop(seconds(2.0)), self.app.mqtt.stop_intake());
        self.app.pipeline.close_intake();
        // This fails only when the writer is already gone.
        let _ = self.app.pipeline.marker().await;
        self.followers.stop(seconds(2.0)).await;
    }
}

fn log_start(settings: &Settings, pipeline: &Pipeline) {
    let (contracts, events) =
        (pipeline.definitions().borrow().len(), pipeline.store().head().events_stored);
    tracing::info!(
        contracts,
        events,
        "Sentinel {} started, with its data in {}",
        env!("CARGO_PKG_VERSION"),
        settings.data_dir.display()
    );
    if !pipeline.status().clock.synchronised {
        tracing::warn!("The system clock is not synchronised, so times may be off");
    }
}

//! A client and the built-in broker on a real pipeline, whose intake the test opens and closes.

use super::*;
use crate::model::Time;
use crate::pipeline::testing::TestPipeline;

const PATIENCE: Duration = Duration::from_secs(60);

async fn connected(pipeline: &Pipeline, toml: &str) -> Mqtt {
    let mqtt =
        Mqtt::new(&Settings::from_toml(toml).unwrap(), pipeline.clone(), Tasks::default()).unwrap();
    mqtt.start().await;
    connection(&mqtt, 1).await;
    mqtt
}

async fn connection(mqtt: &Mqtt, number: u64) {
    timeout(PATIENCE, mqtt.connections().wait_for(|count| *count == number))
        .await
        .unwrap()
        .unwrap();
}

/// An appliance with its own broker, and a device that publishes there.
async fn appliance_and_device(test: &TestPipeline, other: &TestPipeline) -> (Mqtt, Mqtt) {
    let mqtt = connected(&test.pipeline, "[mqtt]\nbuiltin_listen = '127.0.0.1:0'").await;
    let toml = format!("[mqtt]\nprefix = 'device'\nurl = '{}'", mqtt.status().broker);
    (mqtt, connected(&other.pipeline, &toml).await)
}

async fn stored_values(pipeline: &Pipeline, count: u64) -> Vec<f64> {
    timeout(PATIENCE, pipeline.head().wait_for(|head| head.last_event >= count))
        .await
        .unwrap()
        .unwrap();
    pipeline.marker().await.unwrap();
    pipeline
        .store()
        .events_after(0, None, 1_000)
        .unwrap()
        .iter()
        .filter_map(|event| event.value)
        .collect()
}

#[tokio::test]
async fn a_closed_intake_holds_little_stays_connected_and_loses_nothing() {
    let [test, other] = [(); 2].map(|()| TestPipeline::start(Time::YEAR_2000));
    let (mqtt, device) = appliance_and_device(&test, &other).await;
    test.pipeline.pause("for a test".to_owned()).await.unwrap();
    for n in 0..40 {
        let payload = format!(r#"{{"value": {n}, "padding": "{}"}}"#, "x".repeat(100_000));
        device.publish("sentinel/events/a", payload, false).await.unwrap();
    }
    // Its answer comes behind the messages, so it shows that reading goes on.
    while mqtt.shared.inbox.has_room() {
        mqtt.publish("alive", "", false).await.unwrap();
    }
    timeout(PATIENCE, mqtt.publish("alive", "", false)).await.unwrap().unwrap();
    assert_eq!(test.pipeline.store().head().last_event, 0);
    test.pipeline.resume().await;
    assert_eq!(stored_values(&test.pipeline, 40).await, (0..40).map(f64::from).collect::<Vec<_>>());
}

#[tokio::test]
async fn what_is_published_during_a_hand_over_comes_once_after_resuming() {
    let [test, other] = [(); 2].map(|()| TestPipeline::start(Time::YEAR_2000));
    let (mqtt, device) = appliance_and_device(&test, &other).await;
    let send = async |value: &'static str| {
        device.publish("sentinel/events/a", value, false).await.unwrap()
    };
    send("1").await;
    assert_eq!(stored_values(&test.pipeline, 1).await, [1.0]);
    mqtt.stop_intake().await;
    send("2").await;
    mqtt.hand_over().await;
    send("3").await;
    assert_eq!(stored_values(&test.pipeline, 1).await, [1.0]);
    assert_eq!(mqtt.publish("a", "", false).await, Err(PublishError::Offline));
    mqtt.resume_intake();
    connection(&mqtt, 2).await;
    send("4").await;
    assert_eq!(stored_values(&test.pipeline, 4).await, [1.0, 2.0, 3.0, 4.0]);
}

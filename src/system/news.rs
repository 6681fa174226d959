//! Tells the owner how an update ended.

use super::error::SystemError;
use super::manager::tell;
use super::service::Service;
use crate::model::Event;
use crate::pipeline::Pipeline;

pub async fn announce(service: Service, pipeline: Pipeline) {
    if let Err(error) = pass_on(&service, &pipeline).await {
        tracing::warn!("Cannot learn how the latest update ended. {error}");
    }
}

async fn pass_on(service: &Service, pipeline: &Pipeline) -> Result<(), SystemError> {
    // During a trial, the answer waits for its end.
    let news = service.ask("news").await?;
    let Some(outcome) = news.get("outcome") else { return Ok(()) };
    let is_good = news.get("outcome_is_good").is_some();
    let event_type = if is_good { "sentinel:updated" } else { "sentinel:update_failed" };
    // The key keeps a power cut before `told` from telling it twice.
    let notice =
        Event { key: news.get("id"), ..Event::notice(event_type, outcome, pipeline.now()) };
    if tell(pipeline, notice).await.is_ok() {
        service.ask("told").await?;
    }
    Ok(())
}

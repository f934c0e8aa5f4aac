//! Making sure that the topics exist.

use std::time::{Duration, Instant};

use rdkafka::{
    admin::{AdminClient, AdminOptions, NewTopic, ResourceSpecifier, TopicReplication},
    metadata::Metadata,
    types::RDKafkaErrorCode,
};

use super::{
    Error, Settings,
    client::{Log, MAX_STATE_BYTES, partitions_in},
};

const PATIENCE: Duration = Duration::from_secs(10);

/// Creates those of `wanted` that `metadata` lacks, if the settings and the broker allow it.
pub(super) async fn ensure(settings: &Settings, metadata: &Metadata, wanted: &[&str]) -> Result<(), Error> {
    let topics = &settings.topics;
    let missing: Vec<&str> = wanted.iter().copied().filter(|topic| partitions_in(metadata, topic).is_err()).collect();
    let Some(first) = missing.first() else { return Ok(()) };
    if !topics.create {
        return Err(Error::Broker(format!("the topic {first} does not exist; create it, or set topics.create = true")));
    }

    let admin: AdminClient<Log> =
        settings.connection.create(&[("allow.auto.create.topics", "true")], Log::default())?;
    let replication = || TopicReplication::Fixed(topics.replication_factor);
    let new_topics = missing.iter().map(|&name| match NewTopic::new(name, topics.partitions, replication()) {
        topic if name == topics.state => {
            topic.set("cleanup.policy", "compact").set("max.message.bytes", MAX_STATE_BYTES)
        }
        topic => topic,
    });
    let options = AdminOptions::new().request_timeout(Some(PATIENCE / 2)).operation_timeout(Some(PATIENCE / 5));
    let answer = match admin.create_topics(&new_topics.collect::<Vec<_>>(), &options).await {
        Ok(results) => (results.into_iter().filter_map(Result::err))
            .find(|(_, code)| *code != RDKafkaErrorCode::TopicAlreadyExists)
            .map(|(_, code)| code.to_string()),
        Err(error) => Some(error.to_string()),
    };

    // A new topic takes a moment to appear. A broker that refused may still create it when asked for it.
    let deadline = Instant::now() + if answer.is_some() { PATIENCE / 5 } else { PATIENCE };
    for topic in missing {
        let exists =
            || admin.inner().fetch_metadata(Some(topic), PATIENCE).and_then(|found| partitions_in(&found, topic));
        while let Err(error) = exists() {
            if Instant::now() > deadline {
                let cause = answer.unwrap_or_else(|| error.to_string());
                return Err(Error::Broker(format!(
                    "the topic {topic} does not exist, and could not be created: {cause}"
                )));
            }
            std::thread::sleep(Duration::from_millis(100));
        }
        tracing::info!(topic, "created a topic");
    }
    Ok(())
}

/// Warns if the broker says that it deletes old state. One that does not say is believed sound.
pub(super) async fn warn_unless_compacted(settings: Settings) {
    let Ok(admin) = settings.connection.create::<_, AdminClient<Log>>(&[], Log::default()) else { return };
    let topic = settings.topics.state.as_str();
    let (resources, options) = ([ResourceSpecifier::Topic(topic)], AdminOptions::new().request_timeout(Some(PATIENCE)));
    let answer = admin.describe_configs(&resources, &options);
    for resource in answer.await.into_iter().flatten().flatten() {
        if let Some(policy) = resource.get("cleanup.policy").and_then(|entry| entry.value.as_deref())
            && !policy.contains("compact")
        {
            tracing::warn!(topic, policy, "the state topic is not compacted; set its cleanup.policy to compact");
        }
    }
}

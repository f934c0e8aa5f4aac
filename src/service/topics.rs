//! Making sure that the topics exist, and are of the right kind.

use std::time::{Duration, Instant};

use rdkafka::{
    admin::{AdminOptions, NewTopic, ResourceSpecifier, TopicReplication, TopicResult},
    error::KafkaResult,
    metadata::Metadata,
    types::RDKafkaErrorCode,
};

use super::{
    Error, Settings, Topics,
    client::{MAX_STATE_BYTES, partitions_in},
    settings::Extra,
};

const PATIENCE: Duration = Duration::from_secs(10);

type Config = &'static [(&'static str, &'static str)];
const COMPACT: (&str, &str) = ("cleanup.policy", "compact");

/// The configurations to create a topic with, best first. Hosted brokers cap a message's size, and
/// refuse some keys altogether.
fn configs(topics: &Topics, topic: &str) -> &'static [Config] {
    let is = |extra| topics.extra(extra).is_some_and(|name| name == topic);
    if topic == topics.state {
        &[
            &[COMPACT, ("max.message.bytes", MAX_STATE_BYTES)],
            &[COMPACT, ("max.message.bytes", "8388608")],
            &[COMPACT, ("max.message.bytes", "2097152")],
            &[COMPACT],
        ]
    } else if is(Extra::Latest) || is(Extra::Live) {
        // The newest segment is never compacted, and by default it lasts a week.
        &[&[COMPACT, ("segment.ms", "600000")], &[COMPACT, ("segment.ms", "14400000")], &[COMPACT]]
    } else if is(Extra::Checkpoints) {
        &[&[("retention.ms", "86400000"), ("segment.ms", "14400000")], &[("retention.ms", "86400000")], &[]]
    } else {
        &[&[]]
    }
}

/// Creates those of `wanted` that `metadata` lacks, if the settings and the broker allow it.
pub(super) async fn ensure(settings: &Settings, metadata: &Metadata, wanted: &[&str]) -> Result<(), Error> {
    let failures = create(settings, metadata, wanted, true).await?;
    failures.first().map_or(Ok(()), |(topic, cause)| Err(Error::Broker(format!("the topic {topic} {cause}"))))
}

/// The same for topics that the service can do without. Returns why each that is still missing is.
pub(super) async fn try_to_ensure(
    settings: &Settings,
    metadata: &Metadata,
    wanted: &[&str],
) -> Result<Vec<(String, String)>, Error> {
    create(settings, metadata, wanted, false).await
}

/// A broker that refuses to create a topic may still make one, with its own defaults, when asked
/// for it. That is tried only if the topic `is_needed`.
async fn create(
    settings: &Settings,
    metadata: &Metadata,
    wanted: &[&str],
    is_needed: bool,
) -> Result<Vec<(String, String)>, Error> {
    let missing: Vec<&str> = wanted.iter().copied().filter(|topic| partitions_in(metadata, topic).is_err()).collect();
    if missing.is_empty() || !settings.topics.create {
        let advice = "does not exist, or this principal may not use it; create it, or set topics.create = true";
        return Ok(missing.into_iter().map(|topic| (topic.to_owned(), advice.to_owned())).collect());
    }
    let admin = settings.connection.admin(&[("allow.auto.create.topics", if is_needed { "true" } else { "false" })])?;
    let options = AdminOptions::new().request_timeout(Some(PATIENCE / 2)).operation_timeout(Some(PATIENCE / 5));
    let answers = ask_to_create(&settings.topics, &missing, async |new| admin.create_topics(new, &options).await).await;
    let (asked, mut failures) = (Instant::now(), Vec::new());
    for (topic, answer) in missing.into_iter().zip(answers) {
        // A new topic takes a moment to appear.
        let patience = match (&answer, is_needed) {
            (Ok(_), _) => PATIENCE,
            (Err(_), true) => PATIENCE / 5,
            (Err(_), false) => Duration::ZERO,
        };
        let exists =
            || admin.inner().fetch_metadata(Some(topic), PATIENCE).and_then(|found| partitions_in(&found, topic));
        let mut found = exists();
        while found.is_err() && asked.elapsed() < patience {
            std::thread::sleep(Duration::from_millis(100));
            found = exists();
        }
        match (found, answer) {
            (Ok(_), Ok(Some(config))) => tracing::info!(topic, ?config, "created a topic"),
            (Ok(_), Ok(None)) => {}
            (Ok(_), Err(cause)) => {
                tracing::warn!(topic, cause, "a topic could not be created, and has the broker's own settings")
            }
            (Err(error), answer) => {
                let cause = answer.err().unwrap_or_else(|| error.to_string());
                failures.push((
                    topic.to_owned(),
                    format!("does not exist for this principal, and could not be created: {cause}"),
                ));
            }
        }
    }
    Ok(failures)
}

/// For each topic, the configuration that it was created with, or `None` if another replica was first.
async fn ask_to_create(
    topics: &Topics,
    missing: &[&str],
    ask: impl AsyncFn(&[NewTopic]) -> KafkaResult<Vec<TopicResult>>,
) -> Vec<Result<Option<Config>, String>> {
    use RDKafkaErrorCode::{InvalidConfig, InvalidRequest, PolicyViolation, TopicAlreadyExists};
    let mut answers = vec![Err(String::new()); missing.len()];
    let mut untried: Vec<_> = missing.iter().map(|topic| configs(topics, topic)).collect();
    loop {
        let attempts: Vec<(usize, Config)> =
            (0..missing.len()).filter_map(|index| Some((index, *untried[index].split_off_first()?))).collect();
        if attempts.is_empty() {
            return answers;
        }
        let new_topic = |&(index, config): &(usize, Config)| {
            let plain =
                NewTopic::new(missing[index], topics.partitions, TopicReplication::Fixed(topics.replication_factor));
            config.iter().fold(plain, |topic, (key, value)| topic.set(key, value))
        };
        let results = ask(&attempts.iter().map(new_topic).collect::<Vec<_>>()).await;
        for (index, config) in attempts {
            let refusal = results
                .iter()
                .flatten()
                .find_map(|result| result.as_ref().err().filter(|(topic, _)| topic == missing[index]));
            let code = refusal.map(|&(_, code)| code);
            answers[index] = match (&results, code) {
                (Err(error), _) => Err(error.to_string()),
                (_, Some(TopicAlreadyExists)) => Ok(None),
                (_, Some(code)) => Err(code.to_string()),
                (_, None) => Ok(Some(config)),
            };
            if !matches!(code, Some(InvalidConfig | InvalidRequest | PolicyViolation)) {
                untried[index] = &[];
            }
        }
    }
}

/// Warns if the broker says that it deletes old records of these topics. One that does not say is believed sound.
pub(super) async fn warn_unless_compacted(settings: Settings, topics: Vec<String>) {
    let Ok(admin) = settings.connection.admin(&[]) else { return };
    for topic in topics {
        let (resources, options) =
            ([ResourceSpecifier::Topic(&topic)], AdminOptions::new().request_timeout(Some(PATIENCE)));
        for resource in admin.describe_configs(&resources, &options).await.into_iter().flatten().flatten() {
            // With `compact,delete` a quiet name's last record is deleted as well.
            if let Some(policy) = resource.get("cleanup.policy").and_then(|entry| entry.value.as_deref())
                && policy.trim() != "compact"
            {
                tracing::warn!(topic, policy, "this topic will lose records; set its cleanup.policy to compact alone");
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_hosted_broker_gets_the_largest_size_that_it_allows_and_a_refusal_is_no_success() {
        let topics = Settings::new("").topics;
        let answer = |topic: &NewTopic| match topic.config[..] {
            [] => Err((topic.name.to_owned(), RDKafkaErrorCode::TopicAuthorizationFailed)),
            [_, (_, MAX_STATE_BYTES)] => Err((topic.name.to_owned(), RDKafkaErrorCode::PolicyViolation)),
            _ => Ok(topic.name.to_owned()),
        };
        let broker = async |new: &[NewTopic]| Ok(new.iter().map(answer).collect());
        let answers = ask_to_create(&topics, &[&topics.state, &topics.dead_letters], broker).await;
        assert_eq!(answers[0], Ok(Some(&[COMPACT, ("max.message.bytes", "8388608")][..])));
        assert_eq!(answers[1], Err(RDKafkaErrorCode::TopicAuthorizationFailed.to_string()));
    }
}

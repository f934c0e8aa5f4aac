use std::time::Duration;

use clap::Parser;
use jiff::civil::date;

use super::*;
use crate::fit::Budget;

fn load(text: &str, flags: ProfileSection) -> anyhow::Result<Config> {
    Config::new(document::parse(text, &[])?, flags, None)
}

fn fault(text: &str) -> String {
    format!("{:#}", load(text, ProfileSection::default()).err().expect("the settings are wrong"))
}

fn symbol(name: &str) -> Symbol {
    Symbol::new(name).unwrap()
}

#[test]
fn the_documented_example_loads_and_shows_the_defaults() {
    let page = include_str!("../../../docs/settings.md");
    let blocks: Vec<&str> = page.split("```toml").skip(1).filter_map(|rest| rest.split("```").next()).collect();
    let configs: Vec<Config> = blocks.iter().map(|block| load(block, ProfileSection::default()).unwrap()).collect();
    let Config { rules, file, .. } = &configs[0];
    assert_eq!((&rules.closing, &rules.limits), (&Closing::default(), &Limits::default()));
    let (surfaces_latest, surfaces_live, checkpoints, regrouped) = Default::default();
    let unnamed = Topics { surfaces_latest, surfaces_live, checkpoints, regrouped, ..file.topics.clone() };
    assert_eq!((file.topics.all(), unnamed), (Topics::default().all(), Topics::default()));
    assert_eq!(file.timeouts, Timeouts::default());
    assert_eq!(configs[0].service_options().checkpoint_interval, Options::new(Arc::default()).checkpoint_interval);
    assert_eq!(rules.default_profile, Arc::default());
}

#[test]
fn an_underlyings_section_wins_over_flags_and_flags_over_the_defaults_section() {
    let text = "[defaults]\nmodel = 'ks'\nrate = 0.03\n[underlyings.dax]\nmodel = '2sks'\nbudget = 0.01";
    let rules = load(text, ProfileSection { model: Some(Model::Kernel), ..ProfileSection::default() }).unwrap().rules;
    let (dax, other) = (rules.profile(symbol("DAX")), rules.profile(symbol("SPX")));
    assert_eq!(
        (dax.settings.model, dax.settings.budget, dax.market.rate),
        (Model::TwoStepKs, Budget::Fixed(0.01), Some(0.03))
    );
    assert_eq!((other.settings.model, other.settings.budget), (Model::Kernel, Budget::Automatic(4.0)));
}

#[test]
fn calendars_are_amended_and_assigned_with_dates_quoted_or_not() {
    let text = "
        [calendars.us]
        holidays = [2025-03-04]
        [calendars.eurex]
        time_zone = 'Europe/Berlin'
        open = 09:00:00
        close = '17:30'
        holidays = ['2025-05-01']
        [underlyings.DAX]
        calendar = 'eurex'";
    let config = load(text, ProfileSection::default()).unwrap();
    let (us, eurex) = (config.calendar(symbol("SPX")), config.calendar(symbol("DAX")));
    assert!(!us.is_trading_day(date(2025, 3, 4)) && !us.is_trading_day(date(2025, 7, 4)));
    assert!(!eurex.is_trading_day(date(2025, 5, 1)) && eurex.is_trading_day(date(2025, 7, 4)));
    assert_eq!(eurex.close_on(date(2025, 7, 3)).to_string(), "2025-07-03T15:30:00Z");
}

#[test]
fn a_wrong_key_or_value_is_named() {
    for (text, named) in [
        ("brokres = 'x'", "brokres"),
        ("[underlyings.SPX]\nmodle = 'ks'", "modle"),
        ("[underlyings.SPX]\nmodel = 'svi'", "underlyings.SPX.model"),
        ("[underlyings.SPX]\nrate = 4.3", "[underlyings.SPX]: rate"),
        ("[defaults]\ncalendar = 'lse'", "[calendars.lse]"),
        ("[defaults]\nbudget = -1", "defaults.budget"),
        ("[calendars.us]\ntime_zone = 'Mars'", "Mars"),
        ("[closing]\ngrace = 15", "closing.grace"),
        ("[limits]\ncontracts = 0", "limits.contracts"),
    ] {
        assert!(fault(text).contains(named), "{}", fault(text));
    }
}

#[test]
fn letter_case_in_a_choice_and_no_break_spaces_are_forgiven() {
    let config = load("[defaults]\nmodel\u{a0}= 'KS'", ProfileSection::default()).unwrap();
    assert_eq!(config.rules.default_profile.settings.model, Model::Ks);
}

#[test]
fn a_syntax_error_gives_its_line_without_quoting_it() {
    let fault = fault("[kafka]\n'sasl.password' = \"made-up-secret");
    assert!(fault.contains("line 2") && !fault.contains("made-up-secret"), "{fault}");
}

#[test]
fn set_overrides_one_key_and_leaves_its_neighbours() {
    let file = document::parse("[closing]\ngrace = '1m'\nquiet = '2s'", &["closing.grace=1h 30m".into()]).unwrap();
    assert_eq!((file.closing.grace, file.closing.quiet), (Duration::from_mins(90), Duration::from_secs(2)));
}

#[test]
fn kafka_properties_come_from_the_file_the_environment_secrets_and_flags_in_that_order() {
    #[derive(Parser)]
    struct Command {
        #[command(flatten)]
        brokers: BrokerArgs,
    }
    let secret = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&secret, "made-up-secret\n").unwrap();
    let text = "[kafka]\nclient.id = 'file'\nlinger.ms = 1\n'sasl.username' = { env = 'WHO' }\nretries = 7";
    let environment = [
        ("WHO", "me"),
        ("RECTIVOL_KAFKA_CLIENT_ID", "environment"),
        ("RECTIVOL_KAFKA_LINGER_MS", "2"),
        ("RECTIVOL_KAFKA_SASL_PASSWORD_FILE", secret.path().to_str().unwrap()),
        ("RECTIVOL_KAFKA_SERVICE_HOST", "set by Kubernetes"),
    ];
    let environment = environment.map(|(name, value)| (name.to_owned(), value.to_owned())).into();
    let Command { brokers } = Command::parse_from(["", "--brokers", "127.0.0.1:1", "-X", "linger.ms=3"]);
    let settings = brokers.settings_in(&load(text, ProfileSection::default()).unwrap(), &environment).unwrap();
    let found: Vec<_> = settings.connection.properties.iter().map(|(key, value)| format!("{key}={value}")).collect();
    assert_eq!(
        found,
        ["client.id=environment", "linger.ms=3", "retries=7", "sasl.password=made-up-secret", "sasl.username=me"]
    );
    assert!(!format!("{settings:?}").contains("made-up-secret"));
}

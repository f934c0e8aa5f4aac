//! What `rectivol report` embeds. How it looks is checked in a browser, by `.ci/checks/report.py`.

use base64::Engine;
use serde_json::Value;

use super::*;

fn embedded<'a>(page: &'a str, id: &str) -> &'a str {
    page.split_once(&format!("id=\"{id}\">")).unwrap().1.split_once("</script>").unwrap().0
}

fn page(desk: &Desk, flags: &str) -> String {
    desk.run(&format!("report fit {flags}"));
    String::from_utf8(desk.get("fit/report.html")).unwrap()
}

fn listed(page: &str) -> Vec<String> {
    let overview: Value = serde_json::from_str(embedded(page, "overview")).unwrap();
    let name = |chain: &Value| format!("{} {}", chain["underlying"].as_str().unwrap(), chain["date"].as_str().unwrap());
    overview["chains"].as_array().unwrap().iter().map(name).collect()
}

/// Two days, the second with the June 105 call at twice its worth.
fn with_an_outlier() -> Desk {
    let sound = CLEAN.lines().find(|line| line.contains("2014-06-20,105,C")).unwrap();
    let second = CLEAN.replace(sound, "2014-03-03,XYZ,XYZ,2014-06-20,105,C,6.50,6.56,100.0");
    Desk::fitted(&(folder::requoted(&on_day("2014-02-28")) + &second))
}

#[test]
fn the_worst_chain_comes_first_with_its_outlier_and_the_day_befores_curve() {
    let page = page(&with_an_outlier(), "");
    assert_eq!(listed(&page), ["XYZ 2014-03-03", "XYZ 2014-02-28"]);
    let packed = base64::engine::general_purpose::STANDARD.decode(embedded(&page, "chain-0")).unwrap();
    let detail: Value = serde_json::from_reader(flate2::read::GzDecoder::new(&packed[..])).unwrap();
    let (flags, june) = (&detail["flags"], &detail["expiries"][1]);
    assert_eq!((&flags["strike"], &flags["expiry"]), (&[105.0].into(), &[1].into()));
    assert!((flags["rectified_vol"][0].as_f64().unwrap() - true_vol(105.0)).abs() < 0.005);
    assert!(detail["before"] == "2014-02-28" && june["curve"]["before"][0].is_f64());

    let quotes = |name: &str| june["quotes"][name].as_array().unwrap().iter().map(|value| value.as_f64().unwrap());
    assert_eq!(quotes("strike").count(), 9);
    for ((strike, bid), ask) in quotes("strike").zip(quotes("bid")).zip(quotes("ask")) {
        assert!((bid..ask).contains(&true_vol(strike)), "{strike}: {bid} to {ask}");
    }
}

#[test]
fn a_report_can_be_narrowed() {
    let desk = with_an_outlier();
    assert_eq!(listed(&page(&desk, "--underlying xyz --to 2014-03-01")), ["XYZ 2014-02-28"]);
    assert_says(&desk.try_run("report fit --underlying ABC").err, &["none is selected"]);
}

#[test]
fn a_name_cannot_end_the_element_that_holds_it() {
    let page = page(&Desk::fitted(&CLEAN.replace("XYZ", "</SCRIPT><B>")), "");
    assert!(!page.contains("<B>"));
    assert_eq!(listed(&page), ["</SCRIPT><B> 2014-03-03"]);
}

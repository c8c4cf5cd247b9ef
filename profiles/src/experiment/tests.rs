use super::*;

const GOOD: &str = r#"
Title = "Skew"
budget = "20s"
threads = "1..cpus"
pin = "spread"

[[sweep]]
subject = "lock-hash"
variants = ["global", "bucket"]
threads = [1, 0x10]
set = { theta = [0, 0.9], keys = 1_000, detect = true }
"#;

fn error(text: &str) -> String {
    Experiment::parse("e", text).unwrap_err().to_string()
}

#[test]
fn a_sweep_inherits_what_it_does_not_set() {
    let experiment = Experiment::parse("e", GOOD).unwrap();
    assert_eq!((&*experiment.title, experiment.budget), ("Skew", Some(Duration::from_secs(20))));
    let Sweep { options, set, .. } = &experiment.sweeps[0];
    assert_eq!(options.threads, Some(Typed { text: "1,16".into(), place: "e.toml:10".into() }));
    assert_eq!(options.pin.as_ref().unwrap().text, "spread");
    let set: Vec<_> = set.iter().map(|(name, values)| format!("{name}={}", values.text)).collect();
    assert_eq!(set, ["theta=0,0.9", "keys=1000", "detect=on"]);
}

#[test]
fn errors_name_the_line_and_the_remedy() {
    for (from, to, expected) in [
        ("variants", "varients", "e.toml:9: unknown key `varients`; did you mean `variants`?"),
        ("\"20s\"", "20", "e.toml:3: `budget`: `20` is not a duration"),
        ("\"20s\"", "20s", "e.toml:3: not valid TOML"),
        ("[0, 0.9]", "[]", "e.toml:11: `theta`: the list is empty"),
        ("[0, 0.9]", "[[0]]", "e.toml:11: `theta`: expected one number"),
        ("subject = \"lock-hash\"", "", "e.toml:7: `subject` is missing"),
        ("pin = \"spread\"", "title = \"again\"", "e.toml:5: `title`: this key is given twice"),
    ] {
        let message = error(&GOOD.replace(from, to));
        assert!(message.starts_with(expected), "{message}");
    }
    assert!(error("").contains("add a [[sweep]] table"));
    assert!(error(&format!("{GOOD}[[sweep]]\nsubject = \"lock-hash\"")).contains("two are named"));
}

#[test]
fn a_series_is_a_parameter_that_is_set_and_is_not_the_axis() {
    let sweeps = Experiment::parse("e", &format!("{GOOD}series = 'Theta'")).unwrap().sweeps;
    assert_eq!(sweeps[0].series.as_ref().unwrap().text, "Theta");
    for (keys, expected) in [
        ("series = 'skew'", "e.toml:12: `series`: `skew` is not in `set`"),
        ("series = 'theta'\nx = 'theta'", "e.toml:12: `series`: `theta` is also `x`"),
    ] {
        let message = error(&format!("{GOOD}{keys}"));
        assert!(message.starts_with(expected), "{message}");
    }
}

#[test]
fn each_step_keeps_those_before_it() {
    let steps = "steps = [{ name = 'a', set = { p = 1, q = 1 } }, { name = 'b', set.P = 2 }]";
    let parts = Experiment::parse("e", &format!("{GOOD}{steps}")).unwrap().sweeps;
    let values = |part: &Sweep| [3, 4].map(|at| part.set[at].1.text.clone());
    assert_eq!(parts.iter().map(values).collect::<Vec<_>>(), [["1", "1"], ["2", "1"]]);
    for (from, to, expected) in [
        ("set.P", "set.r", "e.toml:12: `r`: the first step does not set this"),
        ("P = 2", "p = 1", "e.toml:12: `steps`: an earlier step has this name or these values"),
        ("P = 2", "p = '2,3'", "e.toml:12: `p`: a step sets one value"),
        ("q = 1", "keys = 1", "e.toml:7: `sweep`: `keys` is in both `set` and `steps`"),
    ] {
        let message = error(&format!("{GOOD}{}", steps.replace(from, to)));
        assert!(message.starts_with(expected), "{message}");
    }
}

#[test]
fn a_brief_form_has_only_the_marked_sweeps_and_fixes_their_windows() {
    assert_eq!(Experiment::parse("e", GOOD).unwrap().brief(), None);
    let more = "min-duration = '1s'\nbrief = { threads = 2, set.Theta = 1 }\n\
                [[sweep]]\nsubject = 'latch'";
    let brief = Experiment::parse("e", &format!("{GOOD}{more}")).unwrap().brief().unwrap();
    let [Sweep { options, set, .. }] = &brief.sweeps[..] else { panic!("not one sweep") };
    let texts = [&options.threads, &options.duration, &options.pin];
    assert_eq!(texts.map(|it| &*it.as_ref().unwrap().text), ["2", "1s", "spread"]);
    assert_eq!(Vec::from_iter(set.iter().map(|(_, it)| &*it.text)), ["1000", "on", "1"]);
    assert_eq!(brief.budget, None);
}

#[test]
fn no_truncation_or_deep_nesting_panics() {
    let refused = (0..GOOD.len()).filter(|&end| Experiment::parse("e", &GOOD[..end]).is_err());
    assert!(refused.count() > GOOD.len() / 2);
    assert!(error(&format!("title = {}", "[".repeat(100_000))).contains("not valid TOML"));
}

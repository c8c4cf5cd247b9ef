use super::*;
use crate::experiment::Experiment;
use crate::paper::MAX_SPOTS;

const EXPERIMENT: &str = r#"
[[sweep]]
name = "skew"
subject = "ycsb"
protocols = ["a", "b", "c"]
threads = "cpus"
set = { rows = "1k", theta = [0, 0.5, 0.9] }

[[sweep]]
name = "skew"
subject = "ycsb"
protocols = ["a", "b", "c"]
simulate = "big"
threads = 64
set = { rows = "1k", theta = [0, 0.5, 0.9] }

[[sweep]]
name = "ladder"
subject = "ycsb"
protocols = "a"
threads = 2
steps = [{ name = "old", set = { p = 1, q = 1 } }, { name = "p", set.p = 2 }, { name = "q", set.q = 2 }]
"#;

const PAPER: &str = r#"source = "Somebody"
conditions = "A server"

[[claim]]
name = "gain"
says = "a doubles b"
published = 2
experiment = "E"
sweep = "Skew"
at = { threads = 64, Theta = [0.5, 0.9] }
of = { protocol = "a" }
against = { variant = "b" }

[[claim]]
name = "best"
says = "a is best"
published = "Higher"
experiment = "e"
sweep = "skew"
at = { threads = 64, theta = 0.9 }
of = { variant = "a" }
against = { variant = ["b", "c"] }
also = { rows = "2k" }
effort = "9M"

[[claim]]
name = "steps"
says = "the steps are free"
published = "at least 95%"
experiment = "e"
sweep = "ladder"
of = { step = "q" }
against = { step = "old" }
"#;

fn parse(text: &str) -> Result<(Paper, Vec<Experiment>), String> {
    let all = vec![Experiment::parse("e", EXPERIMENT).unwrap()];
    Ok((Paper::parse("p", text, &all).map_err(|error| error.to_string())?, all))
}

fn needed(cpus: usize) -> Vec<String> {
    let (paper, all) = parse(PAPER).unwrap();
    let narrowed = experiments(&[paper], &all, cpus);
    let parts = narrowed[0].sweeps.iter().map(|part| {
        let typed = [&part.options.simulate, &part.variants, &part.options.threads];
        let values = typed.into_iter().flatten().chain(part.set.iter().map(|(_, value)| value));
        values.map(|typed| &*typed.text).collect::<Vec<_>>().join(" ")
    });
    parts.collect()
}

#[test]
fn each_needed_point_runs_once_and_no_other() {
    let simulated = ["big a,b 64 1k 0.5", "big a,b,c 64 1k 0.9", "big a,b,c 64 2k 0.9"];
    assert_eq!(needed(1), simulated);
    assert_eq!(needed(63)[3..], ["a 2 2 2", "a 2 1 1"]);
    assert_eq!(needed(64)[..3], simulated.map(|part| part.replace("big ", "")));
}

#[test]
fn a_shared_point_gets_the_higher_effort() {
    let (paper, all) = parse(PAPER).unwrap();
    let parts = experiments(&[paper], &all, 1).remove(0).sweeps;
    let efforts = parts.iter().map(|part| part.options.effort.as_ref().map(|it| &*it.text));
    assert_eq!(Vec::from_iter(efforts), [None, Some("9000000.."), Some("9000000..")]);
}

#[test]
fn a_claim_takes_on_what_its_sweep_fixes() {
    let claims = parse(PAPER).unwrap().0.claims;
    assert_eq!((&*claims[0].at["rows"], claims[0].cpus), (&["1k".to_owned()][..], 64));
    assert_eq!((claims[2].published, claims[2].cpus), (Published::AtLeast(0.95), 2));
}

#[test]
fn errors_name_the_line_and_the_remedy() {
    let many = format!("Theta = {:?}", Vec::from_iter(0..=MAX_SPOTS));
    for (from, to, expected) in [
        ("source = \"Somebody\"", "", "p.toml:1: `source` is missing"),
        ("published = 2", "published = -2", "p.toml:7: `published`: `-2` is not a result"),
        ("published = 2", "published = nan", "p.toml:7: `published`: `nan` is not a result"),
        ("\"E\"", "\"f\"", "p.toml:8: `experiment`: unknown experiment `f`"),
        ("\"Skew\"", "\"skwe\"", "p.toml:9: `sweep`: unknown sweep `skwe`; did you mean `skew`"),
        (", Theta = [0.5, 0.9]", "", "p.toml:4: `claim`: the sweep varies `theta`"),
        ("threads = 64, T", "T", "p.toml:4: `claim`: the sweep varies `threads`"),
        ("threads = 64, T", "threads = \"cpus\", T", "p.toml:4: `claim`: `threads`: "),
        ("Theta = [0.5, 0.9]", &many, "p.toml:4: `claim`: it names over 1000 points"),
        ("protocol = \"a\"", "protocol = \"a,c\"", "p.toml:4: `claim`: `of` is one point"),
        ("protocol = \"a\"", "protocol = \"B\"", "p.toml:4: `claim`: `against` includes"),
        ("against = { variant = [\"b\", \"c\"] }", "", "p.toml:14: `claim`: this `published`"),
        ("rows = \"2k\"", "ops = 2", "p.toml:14: `claim`: `also` changes `ops`"),
        ("theta = 0.9", "theta = 0.9, ops = 2", "p.toml:14: `claim`: only some claims on this"),
        ("\"best\"", "\"GAIN\"", "p.toml:14: `claim`: two are named"),
        ("step = \"q\"", "step = \"r\"", "p.toml:32: `step`: unknown step `r`"),
        ("published = 2", "published = 2\nfigure = \"statistic\"", "p.toml:4: `claim`: this `fig"),
    ] {
        let message = parse(&PAPER.replace(from, to)).unwrap_err();
        assert!(message.starts_with(expected), "{message}");
    }
}

#[test]
fn the_built_in_claims_name_their_place_in_the_paper() {
    let papers = Paper::built_in(&Experiment::built_in().unwrap()).unwrap();
    let claims: Vec<_> = papers.iter().flat_map(|paper| &paper.claims).collect();
    assert!(!claims.is_empty() && claims.iter().all(|claim| !claim.section.is_empty()));
}

//! `list`.

use lockbench::catalogue::{Built, Setup, Variant};
use lockbench::kernels::{self, KernelVariant};
use lockbench::{Catalogue, Console, Exit, cli};
use lockbench_input::params::{Param, Spec};
use lockbench_kernels::Platform;
use lockbench_kernels::latch::Empty;
use serde_json::Value;

fn list_of(catalogue: &Catalogue, arguments: &str) -> String {
    let mut out = Vec::new();
    let args = ["lockbench", "list"].into_iter().chain(arguments.split_whitespace());
    let exit = cli::run_with(catalogue, args, &mut Console::new(&mut out, std::io::sink()));
    assert_eq!(exit, Exit::Fine, "{arguments}");
    String::from_utf8(out).unwrap()
}

fn list(arguments: &str) -> String {
    list_of(&Catalogue::built_in(), arguments)
}

fn objects(arguments: &str) -> Vec<Value> {
    list(&format!("{arguments} --json"))
        .lines()
        .map(|it| serde_json::from_str(it).unwrap())
        .collect()
}

fn width(text: &str) -> usize {
    text.lines().map(|line| line.chars().count()).max().unwrap()
}

#[test]
fn the_overview_names_everything_on_one_screen() {
    let overview = list("");
    assert!(overview.lines().count() <= 40 && width(&overview) <= 100, "{overview}");
    assert!(overview.contains("lockbench list NAME"));
    let words = Vec::from_iter(overview.split([' ', ',', '\n']));
    for object in objects("") {
        let name = object["name"].as_str().unwrap();
        assert!(words.contains(&name), "{name}");
        assert!(width(&list(name)) <= 120, "{name}");
    }
    assert!(width(&list("engine")) <= 120);
}

#[test]
fn a_kind_gets_a_line_for_each() {
    for kind in ["kernel", "workload", "protocol", "experiment", "machine"] {
        let text = list(kind);
        assert_eq!(
            text.lines().take_while(|it| !it.is_empty()).count(),
            objects(kind).len(),
            "{text}"
        );
        assert!(width(&text) <= 120);
    }
}

#[test]
fn a_name_gives_the_parameters_that_it_reads() {
    for (name, has, lacks) in [
        ("group", "group-size=64", "queue-timeout"),
        ("detect", "Only with lock-table=sharded", "hot-threshold"),
        ("LRV", "time-validation=long", "shards"),
        ("bucket", "cells=8k", "shards"),
        ("lock-hash", "Read by sharded", "backoff"),
        ("ycsb", "Read only with mix=e", "backoff"),
        ("engine", "Read by innodb", "warehouses"),
        ("hot-threshold", "innodb (with hot-lock=queue or group)", "silo"),
        ("hotspot", "Sweeps simulated on xeon-8275cl:", "lock-table="),
    ] {
        let text = list(name);
        assert!(text.contains(has) && !text.contains(lacks), "{text}");
    }
}

#[test]
fn scripts_get_one_object_for_a_protocol_that_shares_its_name_with_a_variant() {
    let [group] = &objects("group")[..] else { panic!("not one object") };
    assert!(group["kind"] == "protocol" && group["isolation"] == "serializable");
    assert!(group["reads"].as_array().unwrap().contains(&"group-size".into()));
    let params = objects("ycsb").remove(0)["params"].take();
    assert!(params.as_array().unwrap().iter().any(|param| param["name"] == "backoff"));
}

#[test]
fn an_added_variant_alone_reads_its_parameters() {
    struct Own;
    impl KernelVariant for Own {
        const KERNEL: &str = "latch";
        const VARIANT: Variant = Variant::new("own", "");
        const PARAMS: &[Spec] = &[Param::count("tries", "3", 1..=9, "Tries").spec()];

        fn build<P: Platform>(setup: &Setup<'_>) -> Built<P> {
            Ok(kernels::latch(Empty, setup))
        }
    }
    let catalogue = Catalogue::built_in().with_variant::<Own>();
    assert!(list_of(&catalogue, "own").contains("tries=3"));
    assert!(!list_of(&catalogue, "mcs").contains("tries"));
    assert!(list_of(&catalogue, "tries").contains("Read by own\n"));
}

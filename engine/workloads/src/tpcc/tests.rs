use std::collections::BTreeSet;

use lockbench_core::RowId;
use lockbench_core::procedure::Use;

use super::schema::*;
use crate::model::{Contents, Model, TxnTrace};

const ITEMS: u64 = 200;
const CUSTOMERS: u64 = 30;

fn model(settings: &str, clients: usize) -> Model {
    Model::new("tpcc", &format!("items={ITEMS} customers={CUSTOMERS} {settings}"), clients)
}

fn named<'a>(model: &Model, done: &'a [TxnTrace], name: &str) -> Vec<&'a TxnTrace> {
    done.iter().filter(|it| model.procedures[it.procedure].name == name).collect()
}

/// Within four standard deviations.
#[track_caller]
fn assert_share(count: usize, of: usize, share: f64) {
    let expected = of as f64 * share;
    let slack = 4.0 * (expected * (1.0 - share)).sqrt();
    assert!((count as f64 - expected).abs() < slack, "{count} of {of} is not {share}");
}

#[test]
fn inputs_have_the_specified_percentages() {
    let model = model("warehouses=3", 3);
    let done = model.run(0, 12_000, |_, _| true);
    for (name, share) in [
        ("new-order", 0.45),
        ("payment", 0.43),
        ("order-status", 0.04),
        ("delivery", 0.04),
        ("stock-level", 0.04),
    ] {
        assert_share(named(&model, &done, name).len(), done.len(), share);
    }

    let (orders, rolled_back): (Vec<_>, Vec<_>) =
        named(&model, &done, "new-order").into_iter().partition(|it| it.committed);
    assert_share(rolled_back.len(), orders.len() + rolled_back.len(), 0.01);
    assert!(rolled_back.iter().all(|it| it.steps.len() == 1));
    let lengths: BTreeSet<_> = orders.iter().map(|it| it.rows(LINE, Use::Insert).len()).collect();
    assert!(lengths.into_iter().eq(5..=15));
    let stock: Vec<_> = orders.iter().flat_map(|it| it.rows(STOCK, Use::Write)).collect();
    assert_share(stock.iter().filter(|&&key| key >= ITEMS).count(), stock.len(), 0.01);

    let payments = named(&model, &done, "payment");
    let is_remote = |it: &&&TxnTrace| it.rows(CUSTOMER, Use::Write)[0] >= DISTRICTS * CUSTOMERS;
    assert_share(payments.iter().filter(is_remote).count(), payments.len(), 0.15);
}

#[test]
fn the_bulk_mix_has_its_percentages() {
    let model = model("mix=bulk scan=5", 1);
    let done = model.run(0, 6_000, |_, _| true);
    for (index, share) in [0.4, 0.4, 0.04, 0.04, 0.02, 0.1].into_iter().enumerate() {
        assert_share(done.iter().filter(|it| it.procedure == index).count(), done.len(), share);
    }
}

#[test]
fn a_reward_goes_to_whoever_has_paid_most_in_its_range_of_the_home_warehouse() {
    for scan in [7, CUSTOMERS, 45] {
        let model = model(&format!("warehouses=2 mix=bulk scan={scan}"), 2);
        // Each has paid far more than the one before, so the last of a range wins.
        for key in 0..2 * DISTRICTS * CUSTOMERS {
            let mut rows = model.rows.lock().unwrap();
            rows.get_mut(&CUSTOMER.row(key)).unwrap()[customer::YTD_PAYMENT] = key << 40;
        }
        let done = model.run(1, 400, |_, _| true);
        assert!(named(&model, &done, "reward").len() > 20);
        for it in named(&model, &done, "reward") {
            let first = it.rows(CUSTOMER, Use::Scan)[0];
            let winner = first + scan - 1;
            let written = [CUSTOMER, DISTRICT, WAREHOUSE].map(|table| it.rows(table, Use::Write));
            assert_eq!(written, [[winner], [winner / CUSTOMERS], [1]]);
            assert_eq!(first / CUSTOMERS / DISTRICTS, 1);
            assert!(scan > CUSTOMERS || first / CUSTOMERS == winner / CUSTOMERS);
        }
    }
}

#[test]
fn each_transaction_has_the_specified_footprint() {
    let model = Model::new("tpcc", "items=200 customers=200", 1);
    let done = model.run(0, 600, |_, _| true);
    for it in done.iter().filter(|it| it.committed) {
        let counts: Vec<_> = it.steps.iter().map(Vec::len).collect();
        match (model.procedures[it.procedure].name.as_str(), &counts[..]) {
            ("new-order", &[items, 1, 1, 1, 1, 1, 1, stock, lines]) => {
                assert_eq!([stock, lines], [items; 2]);
            }
            ("delivery", &[10, 10, 10, 10, 50..=150, 10]) => {
                let districts = it.rows(CUSTOMER, Use::Write).into_iter().map(|key| key / 200);
                assert!(districts.eq(0..DISTRICTS));
            }
            ("stock-level", &[1, 20, items]) => {
                assert_eq!(BTreeSet::from_iter(it.rows(STOCK, Use::Read)).len(), items);
            }
            ("payment" | "order-status", [1, 1, 1, 1]) => {}
            other => panic!("{other:?}"),
        }
    }
}

#[test]
fn delivery_skips_only_the_districts_with_nothing_to_deliver() {
    let model = Model::new("tpcc", "items=20 customers=1", 1);
    let done = model.run(0, 1_500, |_, _| true);
    let (mut waiting, mut skipped) = ([1; DISTRICTS as usize], 0);
    for it in &done {
        let district = |key: u64| (key % DISTRICTS) as usize;
        it.rows(ORDER, Use::Insert).into_iter().for_each(|key| waiting[district(key)] += 1);
        if model.procedures[it.procedure].name == "delivery" {
            let due: Vec<_> = (0..waiting.len()).filter(|&at| waiting[at] > 0).collect();
            assert!(it.rows(ORDER, Use::Write).into_iter().map(district).eq(due.iter().copied()));
            skipped += waiting.len() - due.len();
            due.into_iter().for_each(|at| waiting[at] -= 1);
        }
    }
    assert!(skipped > 0);
    assert_eq!(model.check(), Ok(()));
}

#[test]
fn every_warehouse_is_loaded_and_used_by_fewer_equal_or_more_clients() {
    for clients in [1, 2, 3, 7] {
        let model = model("warehouses=3", clients);
        let done: Vec<_> = (0..clients).flat_map(|id| model.run(id, 60, |_, _| true)).collect();
        let homes = done.iter().flat_map(|it| it.rows(WAREHOUSE, Use::Write));
        assert!(BTreeSet::from_iter(homes).into_iter().eq(0..3), "{clients} clients");
        assert_eq!(model.check(), Ok(()), "{clients} clients");
    }
}

#[test]
fn sixty_percent_of_payments_go_to_the_middle_bearer_of_a_last_name() {
    let model = Model::new("tpcc", "items=20 mix=new-order-payment", 1);
    let mut by_name: Vec<_> = {
        let rows = model.rows.lock().unwrap();
        let name = |key| {
            let fields = &rows[&CUSTOMER.row(key)];
            ((key / 3_000, fields[customer::LAST_NAME]), fields[customer::FIRST_NAME], key)
        };
        (0..30_000).map(name).collect()
    };
    by_name.sort_unstable();
    let middles: BTreeSet<_> =
        by_name.chunk_by(|a, b| a.0 == b.0).map(|all| all[all.len().div_ceil(2) - 1].2).collect();
    assert_eq!(middles.len(), 10_000);

    // NewOrder draws by number alone, which shows how often that meets a middle bearer by chance.
    let done = model.run(0, 6_000, |_, _| true);
    let share = |kind| {
        let keys: Vec<_> = done.iter().flat_map(|it| it.rows(CUSTOMER, kind)).collect();
        keys.iter().filter(|key| middles.contains(key)).count() as f64 / keys.len() as f64
    };
    let by_name = (share(Use::Write) - share(Use::Read)) / (1.0 - share(Use::Read));
    assert!((by_name - 0.6).abs() < 0.05, "{by_name}");
}

#[test]
fn each_consistency_condition_catches_its_own_fault() {
    type Fault = Box<dyn Fn(&mut Contents)>;
    let add = |row: RowId, field: usize| -> Fault {
        Box::new(move |rows| rows.get_mut(&row).unwrap()[field] += 1)
    };
    let remove = |row: RowId| -> Fault { Box::new(move |rows| drop(rows.remove(&row).unwrap())) };
    // The first district's last order, which is new.
    let last = (CUSTOMERS - 1) * DISTRICTS;
    for (fault, complaint) in [
        (add(WAREHOUSE.row(0), site::YTD), "conditions 1 and 8"),
        (add(DISTRICT.row(0), site::NEXT_ORDER), "condition 2"),
        (add(OLDEST_NEW_ORDER.row(0), 0), "condition 3"),
        (remove(line_of(last, 0)), "conditions 4 and 6"),
        (remove(NEW_ORDER.row(last)), "condition 5"),
        (add(line_of(last, 0), line::DELIVERED), "condition 7"),
        (add(HISTORY.row(0), history::AMOUNT), "condition 9"),
        (add(CUSTOMER.row(0), customer::BALANCE), "condition 10"),
        (add(CUSTOMER.row(0), customer::YTD_PAYMENT), "condition 12"),
        (add(DISTRICT.row(0), site::REWARDS), "in rewards"),
        (add(WAREHOUSE.row(0), site::REWARDS), "in rewards"),
        (add(STOCK.row(0), stock::YTD), "the stock taken"),
        (add(LATEST_ORDER.row(0), 0), "latest order"),
    ] {
        let model = model("", 1);
        fault(&mut model.rows.lock().unwrap());
        let found = model.check().unwrap_err();
        assert!(found.contains(complaint), "{found}");
    }
}

#[test]
fn a_whole_lost_transaction_is_caught() {
    for (procedure, what) in [(0, "orders"), (1, "payments"), (3, "deliveries"), (5, "rewards")] {
        let model = model("mix=bulk", 1);
        model.run(0, 100, |writer, _| writer != procedure);
        assert!(model.check().unwrap_err().contains(&format!("show 0 {what}")), "{what}");
    }
}

use lockbench_core::keys::Random;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::TxFile;

/// Shows each step of the first transaction: its uses, `<` before each step that supplies its keys,
/// `=` before a step that it revisits, and a symbol for each of its flags.
fn steps(text: &str) -> String {
    let file = TxFile::parse(text).unwrap_or_else(|error| panic!("{error}\n{text}"));
    let show = |step: &lockbench_core::procedure::Step| {
        let name = |(table, kind): &(lockbench_core::TableId, _)| {
            format!("{kind:?}:{}", file.tables()[table.index()].name)
        };
        let mut shown = step.uses.iter().map(name).collect::<Vec<_>>().join("+");
        shown.extend(step.keys_from.iter().map(|source| format!("<{source}")));
        shown.extend(step.revisits.map(|earlier| format!("={earlier}")));
        let marks = [step.repeats, step.conditional, step.may_abort, step.finds_keys];
        shown.extend("*?!~".chars().zip(marks).filter_map(|(mark, set)| set.then_some(mark)));
        shown
    };
    file.procedures()[0].steps.iter().map(show).collect::<Vec<_>>().join(" ")
}

#[test]
fn dependencies_follow_the_variables() {
    for (body, wanted) in [
        ("a = Read(A, k)\n Write(B, a.b)\n Insert(C)", "Read:A Write:B<0 Insert:C"),
        ("a = Read A(k)\n x = a.b + 1\n Delete B(X)", "Read:A Delete:B<0"),
        ("a = Read(A, k)\n Write(A, a)\n Write(A, k, a.n - 1)", "Read:A Write:A=0 Write:A=0"),
        ("a = Read(A, k)\n if a.n < k: Abort\n Write(B, k)", "Read:A ?! Write:B"),
        (
            "a = Read(A, k)\n if a.n:\n  Write(B, k)\n else:\n  Write(C, k)",
            "Read:A Write:B? Write:C?",
        ),
        ("a = Read(A, k)\n if a.n: k = 0\n Write(B, k)", "Read:A Write:B<0"),
        ("a = Read(A, k)\n if a.n: b = Read(B, k)\n Write(C, b.c)", "Read:A Read:B? Write:C<0<1"),
        ("a = Read(A, k)\n b = Read(B, k)\n a.c = b.c\n Write(C, a.c)", "Read:A Read:B Write:C<1"),
        ("for i in k:\n  Read(A, i)\n  Write(B, i)", "Read:A+Write:B*"),
        (
            "for i in k:\n  Write(C, i)\n  a = Read(A, i)\n  Write(B, a.b)",
            "Read:A* Write:C+Write:B<0*",
        ),
        ("a = Read(A, k)\n for i in a.lines: Write(B, i)", "Read:A Write:B<0*"),
        ("n = Read(A, k)\n for i in k: n = Read(A, n.next)", "Read:A Read:A<0*~"),
        ("t = 0\n for i in k:\n  a = R(A, i)\n  t += a.n\n W(B, t)", "Read:A* Write:B<0"),
    ] {
        assert_eq!(steps(&format!("Transaction T(k):\n {body}")), wanted, "{body}");
    }
}

#[test]
fn other_spellings_read_alike() {
    let wanted = steps("Transaction T(k):\n a = Read(A, k)\n if a.x:\n  Abort\n Write(B, a.b)");
    for text in [
        "T(k):\na = read A(K);\nIF (a.x != 'y' and not k) THEN abort\nWRITE B(A.b) # why\ncommit",
        "\n\n  T(k)\n\ta := R(A, k)  // first\n\n\tAbort if len(a.x) > 1.5\n\tUpdate(B, a.b)\n",
        " 9 transaction T(k) weight=3:\n10 a = Read A(k)\n11 if a is null:\n12   Abort()\n13 W(B, a.b)",
    ] {
        assert_eq!(steps(text), wanted, "{text}");
    }
}

#[test]
fn names_that_are_nearly_alike_get_a_warning() {
    let body =
        "T(k):\n Read Item(k)\n Write(Items, k)\n Write(ITEM, k)\n Read(Entries, j)\n W(Entry)";
    let file = TxFile::parse(body).unwrap();
    assert_eq!(file.tables().iter().map(|it| &it.name).collect::<Vec<_>>(), ["Items", "Entries"]);
    assert_eq!(file.warnings().iter().map(|it| it.line).collect::<Vec<_>>(), [3, 4, 5, 6]);

    let file =
        TxFile::parse("table New\ntable News rows=5k\nT(k):\n R(New, k)\n W(News, k)").unwrap();
    assert_eq!(file.tables().iter().map(|it| it.rows).collect::<Vec<_>>(), [1_000, 5_000]);
    assert!(file.warnings()[0].message.contains("two tables"));
}

#[test]
fn what_is_not_understood_is_refused_with_its_place() {
    let deep = format!("T(k):\n W(A, {}k)", "(".repeat(40));
    let nested = format!("T(k):\n {}W(A)", "if k: ".repeat(40));
    let long = format!("T(k):\n{}", " W(A)\n".repeat(201));
    let wide =
        (0..129).map(|n| format!(" W(A{n})\n")).fold("T():\n".to_owned(), |all, it| all + &it);
    for (text, wanted) in [
        ("// nothing", "1:1: there is no transaction"),
        ("Write(A, k)", "1:1: expected `table NAME rows=N` or a header"),
        ("T(k):\n Wirte(A, k)", "2:2: unknown statement `Wirte`; did you mean `Write`?"),
        ("T(k):\n a = Raed(A, k)", "2:6: `Raed` cannot be called here"),
        ("T(k):\n if Read(A, k): W(B)", "2:5: `Read` cannot be called here"),
        ("T(k):\n W(A, k)\n and so on", "3:2: unknown statement `and`"),
        ("T(k):\n W(A, k) W(B, k)", "2:10: expected the end of the line"),
        ("T(k):\n W(A, k", "2:8: expected `,` or `)`, but the line ends"),
        ("T(k):\n W(A, b.x)", "2:7: unknown variable `b`"),
        ("T(k):\n W(A, b)\n b = R(B, k)", "2:7: `b` is used before it is set"),
        ("T(k):\n W(A)\n  W(B)", "3:3: this line's indentation"),
        ("T(k):\n if k:\n W(A)", "2:7: this block is empty"),
        ("T(k):\n W(A)\n else:\n  W(B)", "3:2: this has no `if`"),
        ("T(k):\nW(A)\nwhile(k):\n W(B)", "3:1: unknown statement `while`"),
        ("T(k) {", "1:6: braces are not used"),
        ("T(k):\n Abort", "1:1: `T` uses no table"),
        ("T(k):\nU(k):\n W(A)", "1:1: `T` has no statements"),
        ("T(k):\n W(A)\nt(k):\n W(A)", "3:1: line 1 has this name too"),
        ("table A rows=0\nT():\n W(A)", "1:14: expected a count from 1"),
        ("table A rows=1,000\nT():\n W(A)", "1:15: expected one count"),
        ("table A\ntable A\nT():\n W(A)", "2:7: table `A` is declared twice"),
        (&deep, "2:40: brackets nest"),
        (&nested, "2:200: blocks nest"),
        (&long, "202:2: a transaction has 200 lines at most"),
        (&wide, "130:4: a file has 128 tables at most"),
    ] {
        let error = TxFile::parse(text).unwrap_err().to_string();
        assert!(error.starts_with(wanted), "{text}\n{error}");
    }
}

#[test]
fn no_damage_to_a_file_makes_a_panic() {
    let (mut random, mut refused) = (Random::seed_from_u64(1), 0);
    let whole: Vec<char> = include_str!("../../../../examples/tpcc.tx").chars().collect();
    for _ in 0..2_000 {
        let mut damaged = whole.clone();
        let at = random.random_range(0..whole.len() - 9);
        let with = ['\n', ' ', '(', ')', ':', '.', '=', 'é', '"', '7'].choose(&mut random).copied();
        damaged.splice(at..at + random.random_range(0..9), with);
        match TxFile::parse(&String::from_iter(damaged)) {
            Ok(file) => assert!(!file.procedures().is_empty()),
            Err(_) => refused += 1,
        }
    }
    assert!(refused > 500);
}

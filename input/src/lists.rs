//! Lists and ranges of values, as a sweep takes them: `1,2,8`, `1..4096`, `none,100us..1ms`.

use std::iter::successors;

use crate::params::{Spec, Value};

/// The most values on one axis of a sweep.
pub const MOST_VALUES: usize = 1000;

/// The items between the commas. A comma that plainly groups digits, as in `1,024`, is refused.
pub fn items(typed: &str) -> Result<Vec<&str>, String> {
    let items: Vec<_> = typed.split(',').collect();
    let is_digit = |letter: char| letter.is_ascii_digit();
    let groups_digits = |pair: &[&str]| {
        let before = pair[0].trim().rsplit(|letter| !is_digit(letter)).next().unwrap_or_default();
        let after = pair[1].trim().split(|letter| !is_digit(letter)).next().unwrap_or_default();
        // `seq -w` pads every number of a list, so in one of those both start with a zero.
        let padded = before.len() > 1 && before.starts_with('0');
        (1..=3).contains(&before.len()) && !padded && after.len() == 3 && after.starts_with('0')
    };
    match items.windows(2).find(|pair| groups_digits(pair)) {
        None => Ok(items),
        Some(pair) => Err(format!(
            "a comma separates values, so this would run `{}` and `{}` apart; write one number \
             without commas, as in 1024 or 1M, or drop the leading zero if these are two",
            pair[0].trim(),
            pair[1].trim()
        )),
    }
}

/// The ends of `item`, if it is a range. Both are included, with or without Rust's `=`.
pub fn ends(item: &str) -> Option<(&str, &str)> {
    item.split_once("..").map(|(from, to)| (from.trim(), to.trim_start_matches('=').trim()))
}

/// The distinct values that `typed` gives a parameter, in order. A range doubles, and adds its end.
pub fn values(spec: &Spec, typed: &str) -> Result<Vec<Value>, String> {
    let parse = |text| spec.parse(text).map_err(|error| error.to_string());
    let mut values = Vec::new();
    for item in items(typed)? {
        let listed = match ends(item) {
            None => vec![parse(item)?],
            Some(("", _) | (_, "")) => {
                return Err(format!("the range `{item}` lacks an end; give both, as in 1..64"));
            }
            Some((from, to)) => range(parse(from)?, parse(to)?)
                .map_err(|problem| format!("the range `{}` {problem}", item.trim()))?,
        };
        for value in listed {
            values.extend((!values.contains(&value)).then_some(value));
        }
        if values.len() > MOST_VALUES {
            return Err(format!("list at most {MOST_VALUES} values"));
        }
    }
    Ok(values)
}

fn range(first: Value, last: Value) -> Result<Vec<Value>, String> {
    let no_step = |example: &str| {
        format!(
            "doubles, so it cannot start at 0; list 0 apart or list each value, as in {example}"
        )
    };
    let below_last = |value: &Value| match (*value, last) {
        (Value::Count(own), Value::Count(last)) => Some(own < last),
        (Value::Number(own), Value::Number(last)) => Some(own < last),
        (Value::Duration(own), Value::Duration(last)) => Some(own < last),
        _ => None,
    };
    match (below_last(&first), first) {
        (None, _) => return Err("has a word for an end; list words with commas".to_owned()),
        (Some(false), _) if first != last => {
            return Err(format!("runs backwards; write {last}..{first}"));
        }
        (Some(true), Value::Number(0.0)) => {
            let [half, eighth] = [2.0, 8.0].map(|parts| match last {
                Value::Number(last) => last / parts,
                _ => 0.0,
            });
            return Err(no_step(&format!("0,{eighth}..{last} or 0,{half},{last}")));
        }
        (Some(true), Value::Duration(span)) if span.is_zero() => {
            return Err(no_step("0,100us..1ms"));
        }
        _ => {}
    }
    let double = |value: &Value| match *value {
        Value::Count(0) => Some(Value::Count(1)),
        Value::Count(count) => count.checked_mul(2).map(Value::Count),
        // A range that starts below zero would never end.
        Value::Number(number) => (number > 0.0).then_some(Value::Number(2.0 * number)),
        Value::Duration(span) => span.checked_mul(2).map(Value::Duration),
        Value::Word(_) => None,
    };
    let doubled = successors(Some(first), double).take_while(|it| below_last(it) == Some(true));
    Ok(doubled.chain([last]).collect())
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::params::Param;

    const COUNT: Spec = Param::count("n", "1", 0..=u64::MAX, "").spec();
    const SHARE: Spec = Param::share("share", "0", "").spec();
    const SPAN: Spec = Param::duration("span", "0", Duration::ZERO..=Duration::from_secs(1), "")
        .or_words(&["none"])
        .spec();

    fn shown(spec: Spec, typed: &str) -> String {
        let show = |values: Vec<Value>| Vec::from_iter(values.iter().map(Value::to_string));
        values(&spec, typed).map(|values| show(values).join(" ")).unwrap_or_else(|error| error)
    }

    #[test]
    fn a_range_doubles_and_adds_its_end() {
        assert_eq!(shown(COUNT, "3..20"), "3 6 12 20");
        assert_eq!(shown(COUNT, "0..=8, 4, 1k..2k"), "0 1 2 4 8 1k 2k");
        assert_eq!(shown(COUNT, "5..5,0..0"), "5 0");
        assert_eq!(shown(SPAN, "none,100us .. 1ms"), "none 100us 200us 400us 800us 1ms");
        assert_eq!(shown(SHARE, "0,10%..0.8,0.6..1"), "0 0.1 0.2 0.4 0.8 0.6 1");
        assert_eq!(values(&COUNT, &format!("1..{}", u64::MAX)).unwrap().len(), 65);
    }

    #[test]
    fn a_range_that_cannot_be_walked_is_refused_with_the_remedy() {
        for (spec, typed, remedy) in [
            (COUNT, "8..2", "write 2..8"),
            (COUNT, "1..", "give both"),
            (COUNT, "1..2..3", "not a whole number"),
            (SHARE, "0..1", "0,0.125..1 or 0,0.5,1"),
            (SHARE, "0.5..2", "It takes 0 to 1"),
            (SHARE, "5e-324..1", "at most 1000"),
            (SPAN, "0..1ms", "list 0 apart"),
            (SPAN, "none..1ms", "list words with commas"),
            (SPAN, "100..200us", "with its unit"),
        ] {
            assert!(shown(spec, typed).contains(remedy), "{typed}: {}", shown(spec, typed));
        }
    }

    #[test]
    fn a_comma_within_a_number_is_not_a_list() {
        for typed in ["1,024", "1,000,000", "2,16,064", "1..4,096", "1,000us", "0,001", "1, 024"] {
            assert!(items(typed).is_err(), "{typed}");
        }
        for typed in ["1,512", "1,0", "1,0.5", "001,002,016", "01,02", "1k,000", "1000,024"] {
            assert!(items(typed).is_ok(), "{typed}");
        }
    }
}

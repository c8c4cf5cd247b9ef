//! Looks up a typed name, and suggests the nearest one when it is unknown.

/// A name that matches nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown {kind} `{typed}`; {remedy}")]
pub struct UnknownName {
    kind: &'static str,
    typed: String,
    remedy: String,
}

/// Whether two names are the same. Letter case and surrounding space do not count, and `_` equals
/// `-`.
pub fn same(a: &str, b: &str) -> bool {
    normalize(a) == normalize(b)
}

/// Finds the item that `typed` names. `kind` says what is being looked for, as in "protocol".
pub fn find<T, N: AsRef<str>>(
    kind: &'static str,
    typed: &str,
    items: impl IntoIterator<Item = T>,
    name_of: impl Fn(&T) -> N,
) -> Result<T, UnknownName> {
    let mut known = Vec::new();
    for item in items {
        let name = name_of(&item).as_ref().to_owned();
        if same(&name, typed) {
            return Ok(item);
        }
        known.push(name);
    }
    let choices = known.join(", ");
    let remedy = match nearest(typed, &known) {
        Some(near) => format!("did you mean `{near}`? Choose from: {choices}"),
        None if known.is_empty() => "there are none, so leave it out".to_owned(),
        None => format!("choose from: {choices}"),
    };
    Err(UnknownName { kind, typed: typed.to_owned(), remedy })
}

fn normalize(name: &str) -> String {
    name.trim().to_lowercase().replace('_', "-")
}

fn nearest<'a>(typed: &str, known: &'a [String]) -> Option<&'a str> {
    const MIN_SIMILARITY: f64 = 0.7;
    let typed = normalize(typed);
    known
        .iter()
        .map(|name| (strsim::jaro_winkler(&typed, &normalize(name)), name.as_str()))
        .filter(|&(similarity, _)| similarity >= MIN_SIMILARITY)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, name)| name)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn protocol(typed: &str) -> Result<&'static str, String> {
        find("protocol", typed, ["no-wait", "detect", "group"], |&name| name)
            .map_err(|error| error.to_string())
    }

    #[test]
    fn case_and_underscores_do_not_count() {
        assert_eq!(protocol(" NO_WAIT"), Ok("no-wait"));
    }

    #[test]
    fn only_a_near_name_is_suggested() {
        assert!(protocol("gruop").unwrap_err().contains("did you mean `group`?"));
        assert_eq!(
            protocol("xyz").unwrap_err(),
            "unknown protocol `xyz`; choose from: no-wait, detect, group"
        );
    }
}

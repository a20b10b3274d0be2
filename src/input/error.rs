//! Errors in what the user gave us.

/// Bad input: the file, the place in it, the cause, and what would work.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{place}: {cause}")]
pub struct ConfigError {
    place: String,
    cause: String,
}

impl ConfigError {
    pub(crate) fn new(place: impl ToString, cause: impl ToString) -> Self {
        Self { place: place.to_string(), cause: cause.to_string() }
    }
}

/// The one of `known` that `given` is most likely a misspelling of.
pub(crate) fn nearest<'a>(given: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let given = given.to_lowercase();
    let likeness = |name: &str| strsim::jaro_winkler(&given, &name.to_lowercase());
    known.filter(|name| likeness(name) > 0.8).max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}

/// "did you mean ...?" if one of `known` is near, else the list of them.
pub(crate) fn suggest<'a>(given: &str, known: impl Iterator<Item = &'a str> + Clone) -> String {
    const MOST_LISTED: usize = 24;
    if let Some(name) = nearest(given, known.clone()) {
        return format!("did you mean `{}`?", name.escape_debug());
    }
    let names: Vec<String> =
        known.take(MOST_LISTED).map(|name| name.escape_debug().to_string()).collect();
    format!("use one of: {}", names.join(", "))
}

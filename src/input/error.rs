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
    match nearest(given, known.clone()) {
        Some(name) => format!("did you mean `{}`?", brief(name)),
        None => format!("use one of: {}", listed(known)),
    }
}

/// The start of a user's text, safe to quote in a message.
pub(super) fn brief(text: &str) -> String {
    const MOST_CHARACTERS: usize = 48;
    match text.char_indices().nth(MOST_CHARACTERS) {
        Some((end, _)) => format!("{}...", text[..end].escape_debug()),
        None => text.escape_debug().to_string(),
    }
}

/// As many of `names` as fit in a few lines.
pub(super) fn listed<'a>(mut names: impl Iterator<Item = &'a str>) -> String {
    const ENOUGH_BYTES: usize = 240;
    let mut list = names.next().map(brief).unwrap_or_default();
    while let Some(name) = names.next() {
        if list.len() > ENOUGH_BYTES {
            return format!("{list} and {} more", names.count() + 1);
        }
        list = format!("{list}, {}", brief(name));
    }
    list
}

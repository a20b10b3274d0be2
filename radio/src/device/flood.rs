//! Thins out a driver's log. One whose radio has gone can repeat an error without a pause.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::{Duration, Instant};

/// Counting starts afresh after this long.
const PERIOD: Duration = Duration::from_secs(60);

/// Each has a share of its own, so that chatter cannot crowd an error out.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Weight {
    Trouble,
    News,
    Debug,
}

impl Weight {
    /// Lines in a period: of one kind, and in all.
    fn most_lines(self) -> (usize, usize) {
        match self {
            Self::Trouble | Self::News => (3, 30),
            Self::Debug => (100, 5000),
        }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Show,
    ShowLast,
    Drop,
}

#[derive(Default)]
pub(crate) struct Repeats {
    since: Option<Instant>,
    kinds: HashMap<u64, usize>,
    /// By weight.
    shown: [usize; 3],
}

impl Repeats {
    /// Lines that differ only in their numbers are of one kind.
    pub fn judge(&mut self, line: &str, weight: Weight, now: Instant) -> Verdict {
        if now - *self.since.get_or_insert(now) >= PERIOD {
            *self = Self { since: Some(now), ..Self::default() };
        }
        let (of_a_kind, in_all) = weight.most_lines();
        let shown = &mut self.shown[weight as usize];
        if *shown == in_all {
            return Verdict::Drop;
        }
        let mut kind = DefaultHasher::new();
        line.bytes().filter(|byte| !byte.is_ascii_digit()).for_each(|byte| byte.hash(&mut kind));
        let alike = self.kinds.entry(kind.finish()).or_default();
        if *alike >= of_a_kind {
            return Verdict::Drop;
        }
        (*alike, *shown) = (*alike + 1, *shown + 1);
        if *alike == of_a_kind || *shown == in_all { Verdict::ShowLast } else { Verdict::Show }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_cut_short_and_hides_no_other_line() {
        let (mut repeats, now) = (Repeats::default(), Instant::now());
        let mut shown = |lines: &mut dyn Iterator<Item = String>, at| {
            lines.filter(|line| repeats.judge(line, Weight::Trouble, at) != Verdict::Drop).count()
        };
        assert_eq!(shown(&mut (0..10_000).map(|n| format!("transfer {n} failed")), now), 3);
        assert_eq!(shown(&mut (1..200).map(|n| "x".repeat(n)), now), 27);
        assert_eq!(shown(&mut (0..9).map(|n| format!("transfer {n} failed")), now + PERIOD), 3);
        let mut chatter = |weight| {
            (0..200)
                .filter(|_| {
                    repeats.judge(&format!("{weight:?}"), weight, now + PERIOD) != Verdict::Drop
                })
                .count()
        };
        assert_eq!((chatter(Weight::News), chatter(Weight::Debug)), (3, 100));
    }
}

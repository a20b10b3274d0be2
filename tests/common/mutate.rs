//! Seeded mutation of a parser's input. A test makes a fixed number of rounds, or goes on for
//! FRESHAIR_FUZZ_SECONDS. FRESHAIR_FUZZ_SEED chooses other inputs.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
pub use rand_xoshiro::Xoshiro256PlusPlus as Random;

/// This only keeps a test that hangs from doing so for ever.
const HANG: Duration = Duration::from_secs(120);
const NUMBERS: [&str; 16] = [
    "0",
    "1",
    "-1",
    "2",
    "0.5",
    "1024",
    "65536",
    "1e-300",
    "1e308",
    "-1e308",
    "NaN",
    "-inf",
    "4294967296",
    "9223372036854775807",
    "-9223372036854775808",
    "18446744073709551615",
];
const MARKS: [&str; 14] =
    ["\n", "\r", ",", ";", "\t", " ", "\"", "#", ":", "-", "é", "\u{feff}", "null", "[]"];

/// Calls `round` again and again, and names the round that panics or hangs.
pub fn fuzz(rounds: u64, mut round: impl FnMut(&mut Random)) {
    let setting = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().expect(name));
    let (seconds, seed) = (setting("FRESHAIR_FUZZ_SECONDS"), setting("FRESHAIR_FUZZ_SEED"));
    let (start, (begun, watched)) = (Instant::now(), channel());
    std::thread::spawn(move || {
        let mut last = 0;
        loop {
            match watched.recv_timeout(HANG) {
                Ok(number) => last = number,
                Err(RecvTimeoutError::Disconnected) => return,
                Err(RecvTimeoutError::Timeout) => {
                    let text = format!("round {last} hangs\n");
                    let _ = std::io::Write::write_all(&mut std::io::stderr(), text.as_bytes());
                    std::process::exit(1);
                }
            }
        }
    });
    let goes_on =
        |number: &u64| seconds.map_or(*number < rounds, |s| start.elapsed().as_secs() < s);
    let mut done = 0;
    for number in (0..).take_while(goes_on) {
        begun.send(number).unwrap();
        let mut random = Random::seed_from_u64(seed.unwrap_or(0) << 40 | number);
        let ended = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| round(&mut random)));
        assert!(ended.is_ok(), "round {number} failed");
        done += 1;
    }
    println!("{done} rounds");
}

/// `original` with a few changes, to its bytes and to the numbers written in it.
pub fn mutate(original: &[u8], random: &mut Random) -> Vec<u8> {
    let mut bytes = original.to_vec();
    let numbers_only = random.random_bool(0.4);
    for _ in 0..random.random_range(1..=4) {
        let at = random.random_range(0..=bytes.len());
        let end = bytes.len().min(at + random.random_range(1..40));
        match if numbers_only { 0 } else { random.random_range(0..8) } {
            0 | 1 => {
                let is_part = |byte: &&u8| byte.is_ascii_digit() || b".-".contains(byte);
                let from = at + bytes[at..].iter().take_while(|b| !b.is_ascii_digit()).count();
                let to = from + bytes[from..].iter().take_while(is_part).count();
                let from = from - bytes[..from].iter().rev().take_while(is_part).count();
                bytes.splice(from..to, NUMBERS.choose(random).unwrap().bytes());
            }
            2 => drop(bytes.splice(at..at, MARKS.choose(random).unwrap().bytes())),
            3 => drop(bytes.drain(at..end)),
            4 => {
                let (copy, to) = (bytes[at..end].to_vec(), random.random_range(0..=bytes.len()));
                bytes.splice(to..to, copy);
            }
            5 if random.random_bool(0.3) => bytes.truncate(at),
            6 => bytes[at..end].iter_mut().take(8).for_each(|byte| *byte = random.random()),
            _ => {
                bytes[at..end].iter_mut().take(1).for_each(|b| *b ^= 1 << random.random_range(0..8))
            }
        }
    }
    bytes
}

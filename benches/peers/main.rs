//! Runs freshair beside its peers and prints the ratios: `cargo bench --bench peers [SECTION]...`.
//!
//! Only figures from one run can be compared: the same code varies widely between machines and between runs.

mod c_peer;
mod decoder;
mod modem;
mod shield;
mod slot;
mod timing;

use std::process::ExitCode;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;
type Section = (&'static str, fn() -> Outcome);

const SECTIONS: &[Section] = &[
    ("shield", shield::run),
    ("modem", modem::run),
    ("decoder", decoder::run),
    ("slot", slot::run),
];

fn main() -> ExitCode {
    // Cargo adds flags of its own, such as `--bench`.
    let wanted: Vec<String> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let names: Vec<&str> = SECTIONS.iter().map(|(name, _)| *name).collect();
    if let Some(unknown) = wanted.iter().find(|name| !names.contains(&name.as_str())) {
        eprintln!("there is no section `{unknown}`: choose from {}", names.join(", "));
        return ExitCode::from(2);
    }
    let mut exit = ExitCode::SUCCESS;
    for (name, run) in SECTIONS
        .iter()
        .filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|wanted| wanted == name))
    {
        println!("\n== {name} ==");
        if let Err(error) = run() {
            eprintln!("{name} failed: {error}");
            exit = ExitCode::FAILURE;
        }
    }
    exit
}

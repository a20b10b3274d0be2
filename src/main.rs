//! The `freshair` program.

fn main() -> std::process::ExitCode {
    freshair::main()
}

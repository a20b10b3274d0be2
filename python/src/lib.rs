//! `freshair._native`: carries values, calls and errors between Python and the `freshair` crate.
//! `freshair/_native.pyi` has its types.

#![cfg(feature = "module")]

mod config;
mod episode;
mod errors;
mod load;
mod log;
mod policy;
mod run;
mod scheduler;
mod situation;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    use std::ffi::OsString;

    use freshair::bindings;
    use pyo3::prelude::*;

    #[pymodule_export]
    use super::{
        config::Config,
        episode::Episode,
        errors::{BadInput, RunFailed},
        load::load,
        policy::{Calls, Mailbox},
        run::{end_runs, run},
        scheduler::{Scheduler, Step},
        situation::{Feedback, Situation},
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pyfunction]
    fn main(py: Python, words: Vec<OsString>) -> u8 {
        py.detach(|| bindings::main_with(&words))
    }

    #[pyfunction]
    fn has_lost_a_driver() -> bool {
        bindings::has_lost_a_driver()
    }
}

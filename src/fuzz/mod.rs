//! No input makes a parser panic or hang, and what a parser accepts is sound.

mod files;
mod folder;
#[path = "../../tests/common/mutate.rs"]
pub(crate) mod mutate;

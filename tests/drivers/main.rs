//! freshair on the real UHD, LimeSuite and SoapyRemote, over stand-ins for the radios.
//! Start it with `tests/drivers/run`. A busy host makes slots late, so nothing is claimed of those.

#[path = "../common/mod.rs"]
mod common;

mod ending;
mod opening;
mod python;
mod rig;
mod sandbox;
mod stand_in;
mod streaming;

/// Makes each function that takes a [`rig::Rig`] a test on each kind of rig, in a sandbox of its own.
#[macro_export]
macro_rules! on {
    ($($test:ident: $($kind:ident),+;)+) => {$(
        mod $test {$(
            #[test]
            fn $kind() {
                $crate::sandbox::isolated(|| super::$test(&$crate::rig::Rig::$kind()));
            }
        )+}
    )+};
}

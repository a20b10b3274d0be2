//! Compiles the C++ shim, which offers the mock as a SoapySDR driver and catches real drivers' crashes.

fn main() {
    println!("cargo::rerun-if-changed=shim/driver.cpp");
    println!("cargo::rerun-if-changed=shim/process.cpp");
    #[cfg(feature = "soapy")]
    compile_shim();
}

#[cfg(feature = "soapy")]
fn compile_shim() {
    let mut build = cc::Build::new();
    // A driver must be compiled against the headers of the library that loads it. These are the
    // places where soapysdr-sys looks for that library; it also reports when there is none.
    for variable in ["SOAPY_SDR_ROOT", "SoapySDR_DIR"] {
        println!("cargo::rerun-if-env-changed={variable}");
        build.includes(
            std::env::var_os(variable).map(|root| std::path::Path::new(&root).join("include")),
        );
    }
    if let Ok(library) = pkg_config::Config::new().cargo_metadata(false).probe("SoapySDR") {
        build.includes(library.include_paths);
    }
    build
        .cpp(true)
        .std("c++14")
        .files(["shim/driver.cpp", "shim/process.cpp"])
        .compile("freshair_shim");
}

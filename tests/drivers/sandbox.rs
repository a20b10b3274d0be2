//! Namespaces of a test's own. A driver's discovery broadcasts, so none is loaded anywhere else.

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

const INSIDE: &str = "FRESHAIR_INSIDE_SANDBOX";
/// UHD waits only 100 ms for an answer to its discovery, so a host that stands still for nearly as
/// long can fail any test.
const EXCUSING_STALL: Duration = Duration::from_millis(60);
const ATTEMPTS: usize = 3;

/// Leaves loopback as the only interface, and hides the host's devices, sockets and locks. With only
/// 127.0.0.1, the resolver would think that there is no IPv4. A session of its own gets its own share
/// of a busy host.
const FURNISH: &str = r#"
set -e
PATH=$PATH:/usr/sbin:/sbin
ip link set lo up
ip address add 127.0.0.2/8 dev lo
mount -t tmpfs none /run
mkdir /run/dev /run/tmp
for name in null zero random urandom; do touch /run/dev/$name; mount --bind /dev/$name /run/dev/$name; done
mount --rbind /run/dev /dev
export TMPDIR=/run/tmp HOME=/run/tmp
exec setsid "$@"
"#;

/// A file among the unpacked drivers.
pub fn unpacked(name: &str) -> PathBuf {
    let root =
        std::env::var_os("FRESHAIR_DRIVERS").expect("start this suite with tests/drivers/run");
    PathBuf::from(root).join(name)
}

/// Lets `command` find the unpacked libraries, and of SoapySDR's modules only `module`.
pub fn with_module<'a>(command: &'a mut Command, module: &str) -> &'a mut Command {
    let routes = std::fs::read_to_string("/proc/net/route").unwrap();
    assert!(std::env::var_os(INSIDE).is_some() && routes.lines().count() <= 1, "{routes}");
    let libraries = format!("lib/{}-linux-gnu", std::env::consts::ARCH);
    let folders = [unpacked(&format!("usr/{libraries}")), unpacked(&libraries)];
    command
        .env("SOAPY_SDR_ROOT", "/run/nothing")
        .env(
            "SOAPY_SDR_PLUGIN_PATH",
            folders[0].join(format!("SoapySDR/modules0.8/lib{module}Support.so")),
        )
        .env("LD_LIBRARY_PATH", std::env::join_paths(folders).unwrap())
}

/// Runs the calling test again, alone in new user, network, mount and process namespaces, where it
/// calls `test`. Whatever it starts ends with it.
pub fn isolated(test: impl FnOnce()) {
    if std::env::var_os(INSIDE).is_some() {
        return test();
    }
    let name = std::thread::current().name().unwrap().to_owned();
    for attempt in 1.. {
        let log = tempfile::NamedTempFile::new().unwrap();
        let mut child = Command::new("unshare")
            .args(["--user", "--map-root-user", "--net", "--mount", "--pid", "--kill-child"])
            .arg("--mount-proc")
            .args(["sh", "-c", FURNISH, "sh"])
            .arg(std::env::current_exe().unwrap())
            .args(["--exact", &name, "--nocapture"])
            .env(INSIDE, "1")
            .stdin(Stdio::null())
            .stdout(log.as_file().try_clone().unwrap())
            .stderr(log.as_file().try_clone().unwrap())
            .spawn()
            .unwrap();
        let mut stall = Duration::ZERO;
        while child.try_wait().unwrap().is_none() {
            let before = Instant::now();
            std::thread::sleep(Duration::from_millis(5));
            stall = stall.max(before.elapsed());
        }
        let output = std::fs::read_to_string(log.path()).unwrap();
        println!("{output}The host's longest stall was {stall:.0?}.");
        if child.wait().unwrap().success() {
            return assert!(output.contains("1 passed"), "{name} did not run");
        }
        assert!(
            (stall >= EXCUSING_STALL || is_overloaded()) && attempt < ATTEMPTS,
            "{name} failed"
        );
    }
}

/// Whether over two threads are waiting for each CPU. Samples then cannot be moved in real time.
fn is_overloaded() -> bool {
    let loads = std::fs::read_to_string("/proc/loadavg").unwrap();
    let load: f64 = loads.split(' ').next().unwrap().parse().unwrap();
    load > 3.0 * std::thread::available_parallelism().unwrap().get() as f64
}

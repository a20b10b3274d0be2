//! The air on a Unix socket.

use crate::bench::{BURST, RATE, ROUTES, SLOT, air, burst, cable, judge, receive};
use crate::mutate::{Random, fuzz, mutate};
use crate::opening::assert_refused;
use freshair_radio::device::{self, ClockKind, Settings};
use freshair_radio::mock::{Air, Profile};
use freshair_radio::{Complex32, SampleTime};
use rand::Rng;
use rand::seq::IndexedRandom;
use std::io::{ErrorKind, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::JoinHandle;

const CHILD_SOCKET: &str = "FRESHAIR_TEST_SOCKET";

struct Host {
    air: Air,
    path: PathBuf,
    stop: Arc<AtomicBool>,
    thread: JoinHandle<std::io::Result<()>>,
    _folder: tempfile::TempDir,
}

/// Hosts a B200 air with one node, over a socket that a dead host left behind.
fn host(clock: ClockKind) -> Host {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("air");
    drop(UnixListener::bind(&path).unwrap());
    let mut spec = air(clock, &[("arm", cable())]);
    spec.mock.profile = Profile::B200;
    let (air, stop) = (Air::new(spec), Arc::new(AtomicBool::new(false)));
    let copies = (air.clone(), path.clone(), stop.clone());
    Host {
        air,
        path,
        stop,
        thread: std::thread::spawn(move || copies.0.host(&copies.1, &copies.2)),
        _folder: folder,
    }
}

fn client(route: &str, path: &Path, node: Option<&str>) -> Settings {
    let driver = if route == "mock" { "" } else { route };
    let mut settings = Settings::new(&format!("air={},{driver}", path.display()), RATE);
    settings.node = node.map(str::to_owned);
    settings
}

#[test]
fn a_node_hears_the_controller_across_the_socket_on_either_clock() {
    for (route, clock) in
        ROUTES.iter().flat_map(|route| [(route, ClockKind::Virtual), (route, ClockKind::Real)])
    {
        let host = host(clock);
        let [mut controller, mut node] =
            [None, Some("arm")].map(|name| device::open(&client(route, &host.path, name)).unwrap());
        assert_eq!((node.info.clock, node.info.packet_samples), (clock, 2040));
        let done = AtomicBool::new(false);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for slot in (0..2000).take_while(|_| !done.load(Relaxed)) {
                    receive(&mut controller, SLOT);
                    controller.transmitter.transmit(burst(slot + 4).0, &burst(slot + 4).1).unwrap();
                }
            });
            let zero = |name| host.air.true_time(name, SampleTime(0));
            let mut heard = (0, 0);
            for slot in 0..1000 {
                let samples = receive(&mut node, SLOT);
                let Some((own, other)) = zero(Some("arm")).zip(zero(None)) else { continue };
                let (right, wrong) = judge(slot * SLOT + (own - other) as i64 - 53, &samples);
                heard = (heard.0 + right, heard.1 + wrong);
                if heard.0 > 5 * BURST.count() {
                    break;
                }
            }
            drop(node);
            done.store(true, Relaxed);
            assert!(heard.0 > 5 * BURST.count() && heard.1 == 0, "{route} {clock:?} {heard:?}");
        });

        host.stop.store(true, Relaxed);
        host.thread.join().unwrap().unwrap();
        let error = controller.receiver.receive(&mut [Complex32::ZERO; 10_000]).unwrap_err();
        assert!(error.to_string().contains("has stopped") && !host.path.exists(), "{error}");
    }
}

/// The test runs again in a child process, where it plays the node.
#[test]
fn a_node_that_is_killed_stalls_nobody_and_can_return() {
    if let Some(path) = std::env::var_os(CHILD_SOCKET) {
        let mut node = device::open(&client("mock", path.as_ref(), Some("arm"))).unwrap();
        loop {
            receive(&mut node, SLOT);
            node.transmitter
                .transmit(SampleTime(node.clock.now().0 + SLOT), &[Complex32::new(0.5, 0.0); 100])
                .unwrap();
        }
    }
    let host = host(ClockKind::Virtual);
    let mut controller = device::open(&client("mock", &host.path, None)).unwrap();
    let mut hears_node = || receive(&mut controller, SLOT).iter().any(|x| x.norm() > 0.3);
    for _ in 0..2 {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.arg("a_node_that_is_killed").env(CHILD_SOCKET, &host.path).stdout(Stdio::null());
        let mut child = command.spawn().unwrap();
        let heard = (0..100_000).any(|_| hears_node());
        child.kill().unwrap();
        child.wait().unwrap();
        let after: Vec<_> = (0..20).map(|_| hears_node()).collect();
        assert!(heard && !after[3..].contains(&true));
    }
    assert_eq!(controller.receiver.counters(), Default::default());
    host.stop.store(true, Relaxed);
}

#[test]
fn the_handshake_refuses_another_rate_name_or_version() {
    let host = host(ClockKind::Virtual);
    let mut settings = client("mock", &host.path, Some("arm"));
    let _first = device::open(&settings).unwrap();
    assert_refused(&settings, true, "already has");
    assert_refused(&client("mock", &host.path, Some("leg")), true, "no link");
    settings.sample_rate = 2e6;
    assert_refused(&settings, true, "sample_rate 1000000");

    let mut newer = [0; 29];
    newer[..2].copy_from_slice(&[b'G', 2]);
    for (greeting, words) in [(newer, "version 2"), ([0x7f; 29], "does not speak")] {
        let (mut stream, mut answer) = (UnixStream::connect(&host.path).unwrap(), Vec::new());
        stream.write_all(&greeting).unwrap();
        stream.read_to_end(&mut answer).unwrap();
        assert!(String::from_utf8_lossy(&answer).contains(words));
    }
    host.stop.store(true, Relaxed);
}

#[test]
fn hosting_never_takes_a_live_socket_or_deletes_a_file() {
    let host = host(ClockKind::Real);
    device::open(&client("mock", &host.path, None)).unwrap();
    let stopped = AtomicBool::new(true);
    assert_eq!(host.air.host(&host.path, &stopped).unwrap_err().kind(), ErrorKind::AddrInUse);
    let file = host.path.with_file_name("results");
    std::fs::write(&file, "data").unwrap();
    assert_eq!(host.air.host(&file, &stopped).unwrap_err().kind(), ErrorKind::AlreadyExists);
    assert_eq!(std::fs::read(&file).unwrap(), b"data");
    host.stop.store(true, Relaxed);
}

fn message(tag: u8, numbers: [i64; 3], bytes: &[u8]) -> Vec<u8> {
    let numbers = numbers.map(i64::to_le_bytes).concat();
    [&[tag], &numbers[..], &(bytes.len() as u32).to_le_bytes(), bytes].concat()
}

/// What a radio might say, with times from the usual to the absurd, and often with damage.
fn conversation(random: &mut Random) -> Vec<u8> {
    let node = if random.random() { "null" } else { "\"arm\"" };
    let greeting = format!("{{\"node\": {node}, \"sample_rate\": {RATE:?}}}");
    let mut messages = vec![message(b'G', [1, 0, 0], greeting.as_bytes())];
    for _ in 0..random.random_range(0..40) {
        let numbers = [(); 3].map(|()| match random.random_range(0..8) {
            0 => *[-1, 1 << 31, 1 << 59, 1 << 60, -(1 << 60)].choose(random).unwrap(),
            _ => random.random_range(0..20_000),
        });
        let samples: Vec<u8> =
            (0..8 * random.random_range(0..40)).map(|_| random.random()).collect();
        messages.push(message(*b"SSSLLCMOT".choose(random).unwrap(), numbers, &samples));
    }
    if random.random() {
        let damaged = random.random_range(0..messages.len());
        messages[damaged] = mutate(&messages[damaged], random);
    }
    messages.concat()
}

#[test]
fn fuzz_the_socket() {
    let mut answered = 0;
    fuzz(60, |random| {
        // On the real clock the air answers at once, where the virtual one would wait for the others.
        let host = host(ClockKind::Real);
        let mut streams = [(); 2].map(|()| {
            loop {
                match UnixStream::connect(&host.path) {
                    Ok(stream) => break stream,
                    Err(_) => std::thread::yield_now(),
                }
            }
        });
        for stream in &mut streams {
            // The host hangs up on a radio that talks nonsense.
            let _ = stream.write_all(&conversation(random));
            let _ = stream.shutdown(std::net::Shutdown::Write);
        }
        for stream in &mut streams {
            let mut answer = Vec::new();
            let _ = stream.read_to_end(&mut answer);
            answered += usize::from(answer.len() > 1000);
        }
        host.stop.store(true, Relaxed);
        host.thread.join().unwrap().unwrap();
    });
    assert!(answered > 5, "{answered}");
}

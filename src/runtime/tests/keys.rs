//! A node and a listener with a key, against beacons and cells that are played back.

use freshair_radio::{Complex32, SampleTime};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::Config;
use crate::controller::{HeardCell, Listener};
use crate::frame::{BEACON_START, BeaconWriter, Key, Network, Plan, Refusal, Slot};
use crate::node::{Delivery, Node, NodeEvent, Sample, Sender};

fn network(key: u8, run_id: u64) -> Network {
    let text = "frame.key_file = 'unread'\n\
                sensor = [{ name = 'a', deadline_ms = 90, remote = true, command = { listen = 1, forward = 2 } }]";
    Network { key: Some(Key([key; 16])), run_id, ..Config::from_toml(text).unwrap().network }
}

/// One transmitter of beacons: slot `first` of its run starts at the node's sample `offset`.
#[derive(Clone)]
struct Source {
    network: Network,
    first: i64,
    offset: i64,
    /// Whether it hears the node's challenge. A recording gives the answer that it always gave.
    live: bool,
    answer: u32,
}

impl Source {
    fn live(run_id: u64) -> Self {
        Self { network: network(1, run_id), first: 1000, offset: 3000, live: true, answer: 0 }
    }

    /// Adds its beacons to `window`, which starts at `start`. Each has a command of its own.
    fn play(&self, start: i64, window: &mut [Complex32]) {
        let (layout, mut writer) = (&self.network.layout, BeaconWriter::new(&self.network));
        let (slot_samples, mut beacon) =
            (layout.slot_samples as i64, vec![Complex32::ZERO; layout.beacon_samples]);
        let earliest = (start - self.offset).div_euclid(slot_samples);
        for number in earliest..earliest + 3 {
            let slot = Slot(self.first + number);
            writer.downlink.answer = self.answer;
            writer.downlink.commands[0]
                .set(Some(layout.start_of(slot - 1)), &self.network.run_id.to_be_bytes());
            writer.modulate(slot, Some(&Plan::empty(layout)), &mut [&mut beacon]);
            let at = self.offset + number * slot_samples + BEACON_START as i64 - start;
            for (sample, place) in beacon.iter().zip(at..) {
                if let Some(sum) =
                    usize::try_from(place).ok().and_then(|place| window.get_mut(place))
                {
                    *sum += sample;
                }
            }
        }
    }
}

struct Bench {
    node: Node,
    now: SampleTime,
    event: NodeEvent,
}

impl Bench {
    fn new(entropy: u64) -> Self {
        Self {
            node: Node::new(&network(1, 0), 0, entropy),
            now: SampleTime(100_000),
            event: NodeEvent::Silent,
        }
    }

    /// Lets the node hear `sources` for `slots`. Returns the run of each command that it handed on.
    fn hear(&mut self, sources: &mut [&mut Source], slots: usize) -> Vec<u64> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
        let mut runs = Vec::new();
        for _ in 0..slots {
            self.now = self.node.listen_until(self.now);
            let noise = |_| {
                Complex32::new(random.random::<f32>() - 0.5, random.random::<f32>() - 0.5) * 0.01
            };
            let mut window: Vec<_> = (0..self.node.window_samples()).map(noise).collect();
            let start = self.now.0 - window.len() as i64;
            sources.iter().for_each(|source| source.play(start, &mut window));
            self.event = self.node.listen(SampleTime(start), &window);
            if let Some(Delivery { command, .. }) = self.node.take_command(self.now) {
                runs.push(u64::from_be_bytes(command.bytes[..].try_into().unwrap()));
            }
            let Some((run_id, challenge)) = self.node.challenge() else { continue };
            for source in sources.iter_mut().filter(|one| one.live && one.network.run_id == run_id)
            {
                source.answer = challenge;
            }
        }
        runs
    }
}

#[test]
fn a_recording_of_an_earlier_run_gives_a_restarted_node_no_command_and_does_not_hold_it() {
    let mut earlier = Source::live(7);
    assert!(Bench::new(1).hear(&mut [&mut earlier], 10).len() >= 5);
    earlier.live = false;
    let mut restarted = Bench::new(1 << 40);
    assert_eq!(restarted.hear(&mut [&mut earlier], 50), [0; 0]);
    let mut today = Source { offset: 15_000, ..Source::live(8) };
    let runs = restarted.hear(&mut [&mut earlier, &mut today], 60);
    assert!(runs.len() >= 20 && runs.iter().all(|run| *run == 8), "{runs:?}");
}

#[test]
fn this_run_played_back_later_gives_no_command_and_costs_no_slot_more_than_silence() {
    let (mut bench, mut live) = (Bench::new(1), Source::live(7));
    bench.hear(&mut [&mut live], 30);
    // Beacons that the node has heard, and beacons that were jammed and are played late.
    for (behind, slots) in [(20, 10), (20, 40), (2, 40)] {
        let mut recording = Source { first: live.first - behind, live: false, ..live.clone() };
        assert_eq!(bench.hear(&mut [&mut recording], slots), [0; 0]);
        assert_eq!(bench.hear(&mut [&mut live], 5), [7; 5]);
    }
}

#[test]
fn a_controller_that_restarts_is_trusted_again_and_one_with_another_key_never() {
    let mut bench = Bench::new(1);
    bench.hear(&mut [&mut Source::live(7)], 30);
    let mut stranger = Source { network: network(2, 7), ..Source::live(7) };
    assert_eq!(
        (bench.hear(&mut [&mut stranger], 30), bench.event),
        (vec![], NodeEvent::Stranger(Refusal::Tag))
    );
    let mut restarted = Source { first: 0, offset: 9000, ..Source::live(8) };
    assert!(bench.hear(&mut [&mut restarted], 20).len() >= 14);
}

#[test]
fn a_cell_holds_only_with_its_key_in_its_run_and_slot() {
    let ours = network(1, 7);
    let (layout, slot) = (ours.layout, Slot(50));
    let plan = Plan { slot, grant: vec![2], indices: vec![0, 1], ..Plan::empty(&layout) };
    let heard_from = |network: &Network, sent_in: Slot| {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
        let mut samples = vec![Complex32::ZERO; layout.slot_samples];
        let (burst, sample) =
            (plan.bursts(&layout).next().unwrap(), Sample { time: SampleTime(0), bytes: &[1] });
        Sender::new(network).modulate(
            0,
            (burst.rate, &plan.indices),
            Some(sample),
            sent_in,
            &mut samples[burst.start..],
        );
        samples
            .iter_mut()
            .for_each(|sample| *sample += Complex32::new(random.random(), random.random()) * 0.01);
        let mut listener = Listener::new(&ours);
        listener.listen(&[&samples], &plan, None);
        let delivered = listener.heard.cells.iter().filter(|cell| **cell != HeardCell::Lost);
        (delivered.count(), listener.heard.rejected)
    };
    assert_eq!(heard_from(&ours, slot), (2, 0));
    let keyless = Network { key: None, ..ours.clone() };
    for (network, sent_in) in
        [(&network(2, 7), slot), (&keyless, slot), (&network(1, 6), slot), (&ours, slot - 1)]
    {
        assert_eq!(heard_from(network, sent_in), (0, 2));
    }
}

use freshair_radio::phy::Rate;
use freshair_radio::{Complex32, SampleTime};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::Config;
use crate::frame::beacon::{Codec, Refusal};
use crate::frame::cell::Header;
use crate::frame::{
    ANY_INDEX, BEACON_START, BeaconReader, BeaconWriter, Downlink, Network, Plan, Slot, Stamp,
};
use crate::fuzz::mutate::{fuzz, mutate};

const CONFIG: &str = r#"sensor = [
  { name = "a", deadline_ms = 90, update_cells = 5, remote = true },
  { name = "b", deadline_ms = 90, update_cells = 1 },
  { name = "c", deadline_ms = 90, remote = true },
]"#;

fn network() -> Network {
    Config::from_toml(CONFIG).unwrap().network
}

fn plan(network: &Network) -> Plan {
    Plan {
        slot: Slot(0x01_0203_0405) + network.pipeline.grant_ahead,
        guard: 40,
        grant: vec![2, 0, 1],
        rates: vec![Rate::BASE; 3],
        indices: vec![4, 0, 31],
        advances: vec![Some(-6), None, None],
        ranging: Some(2),
    }
}

/// Released nodes must be able to read later controllers, so these bytes may never change.
#[test]
fn a_beacon_has_the_documented_bits() {
    let network = network();
    let mut bytes = [0; 50];
    Codec::new(&network).write(
        Slot(0x01_0203_0405),
        Some(&plan(&network)),
        &Downlink::new(&network),
        &mut bytes,
    );
    let fingerprint = format!("{:032b}", 0x266241ef_u32);
    let expected = [
        "00000001",
        "0000000000000001",
        &fingerprint,
        "0000000100000010000000110000010000000101",
        "1",
        "00000101000",
        "00000000010",
        "1111111111111010",
        "1",
        "00100",
        "1",
        "00000",
        "0",
        "0",
        "1000000000000000",
        "1",
        "11111",
        "0",
    ]
    .concat();
    let bits: String = bytes.iter().map(|byte| format!("{byte:08b}")).collect();
    assert_eq!(bits, format!("{expected:0<400}"));
}

fn graded() -> (Network, Plan) {
    let network = Config::from_toml(CONFIG).unwrap().set("frame.rates=adaptive").unwrap().network;
    let mut plan = plan(&network);
    (plan.grant, plan.rates) = (vec![2, 1, 4], vec![Rate::ALL[4], Rate::ALL[5], Rate::ALL[2]]);
    plan.indices = vec![4, 0, 1, ANY_INDEX, ANY_INDEX, 31, 0];
    (network, plan)
}

#[test]
fn a_beacon_with_rates_has_the_documented_bits() {
    let ((network, plan), mut bytes) = (graded(), [0; 50]);
    let codec = Codec::new(&network);
    codec.write(Slot(0x01_0203_0405), Some(&plan), &Downlink::new(&network), &mut bytes);
    let bits: String = bytes.iter().map(|byte| format!("{byte:08b}")).collect();
    let sensors = [
        ["1111111111111010", "0100", "00100", "110"],
        ["", "0101", "", "10"],
        ["1000000000000000", "0010", "11111", "11110"],
    ];
    assert_eq!(
        (&bits[..8], &bits[119..]),
        ("00000010", &*format!("{:0<281}", sensors.concat().concat()))
    );
    let mut parsed = Plan::empty(&network.layout);
    assert_eq!(
        codec.parse(&bytes, &mut parsed, &mut Downlink::new(&network)),
        Ok((Slot(0x01_0203_0405), true))
    );
    assert_eq!(parsed, plan);
}

#[test]
fn a_cell_header_has_the_documented_bytes() {
    let stamp = Some(Stamp { sample_time: SampleTime(0x7_0102_0304), update_bytes: 300 });
    let header = Header { sensor: 0x201, index: 0x103, stamp };
    assert_eq!(header.to_bytes(), [0x18, 0x05, 0x03, 0x01, 0x2c, 1, 2, 3, 4]);
    // The low 32 bits of the time have wrapped by now.
    assert_eq!(
        Header::parse(&header.to_bytes(), SampleTime(0x8_0000_0010)),
        Some((header, &[][..]))
    );
}

#[test]
fn a_plan_survives_the_air_and_strangers_are_named() {
    let network = network();
    let mut samples = vec![Complex32::ZERO; network.layout.slot_samples];
    BeaconWriter::new(&network).modulate(
        Slot(0x01_0203_0405),
        Some(&plan(&network)),
        &mut [&mut samples[BEACON_START..]],
    );
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    samples
        .iter_mut()
        .for_each(|sample| *sample += Complex32::new(random.random(), random.random()) * 0.01);
    let read = |change: &str| {
        let mut reader =
            BeaconReader::new(&Config::from_toml(CONFIG).unwrap().set(change).unwrap().network);
        let pilot = reader.find(&samples, 0..1000).unwrap();
        reader.read(&samples, &pilot).map(|beacon| beacon.plan.cloned())
    };
    assert_eq!(read("sensor.a.deadline_ms=200"), Ok(Some(plan(&network))));
    assert_eq!(read("frame.cell_id=2"), Err(Refusal::Identity(1)));
    for change in
        ["frame.cells=16", "frame.cell_bytes=8", "frame.slot_ms=20", "sensor.a.update_cells=6"]
    {
        assert_eq!(read(change), Err(Refusal::Layout), "{change}");
    }
}

#[test]
fn fuzz_beacons_and_cells() {
    let fixed = network();
    [(fixed.clone(), plan(&fixed)), graded()].into_iter().for_each(parse_noise);
}

fn parse_noise((network, plan): (Network, Plan)) {
    let (codec, mut parsed) = (Codec::new(&network), Plan::empty(&network.layout));
    let mut plans = 0;
    fuzz(50_000, |random| {
        // Random bytes alone would never get past the version and the fingerprint.
        let mut bytes = vec![0; 60];
        codec.write(Slot(7), Some(&plan), &Downlink::new(&network), &mut bytes);
        let kept = random.random_range(0..24);
        match random.random() {
            true => random.fill(&mut bytes[kept..]),
            false => bytes = mutate(&bytes, random),
        }
        bytes.truncate(random.random_range(0..=60));
        if let Ok((_, true)) = codec.parse(&bytes, &mut parsed, &mut Downlink::new(&network)) {
            plans += 1;
            for burst in parsed.bursts(&network.layout) {
                let end = burst.start + network.layout.format.burst_samples(burst.places);
                assert!(end <= network.layout.ranging_start());
                let size = network.sensors[burst.sensor].update_cells;
                assert!(
                    parsed.indices[burst.cells].iter().all(|&index| usize::from(index) < size
                        || (index == ANY_INDEX && burst.sensor == 1))
                );
            }
        }
        let now = SampleTime(random.random_range(0..1 << 60));
        if let Some((header, _)) = Header::parse(&bytes[kept.min(bytes.len())..], now) {
            assert!(header.stamp.is_none_or(|stamp| stamp.sample_time <= now));
        }
    });
    assert!(plans > 1000, "only {plans} plans were parsed");
}

//! The Viterbi decoder's speed and loss, beside VOLK's `volk_8u_x4_conv_k7_r2_8u` in its `spiral` form.
//!
//! Both decode blocks of the same length. Our time includes the scrambler and the CRC. VOLK gets perfect soft bits, and
//! ours come from the whole receiver, so our loss includes that of finding and following the burst.

use freshair_radio::phy::Rate;

use crate::Outcome;
use crate::c_peer::CPeer;
use crate::modem::{self, CELL_BYTES, Trial, sensitivity_db};
use crate::timing::Percentiles;

/// A cell and its CRC, and the steps of the trellis with the flush.
const BITS: usize = 8 * (CELL_BYTES + 4);
const STEPS: f64 = BITS as f64 + 6.0;
/// A carrier's SNR over a sample's, as 52 of 64 carriers are used.
const CARRIER_GAIN_DB: f64 = 0.9;
const SPEED_SNR_DB: f64 = 4.0;
const LOSS_BLOCKS: usize = 8000;
/// VOLK's loss depends on the size of its soft bits, so it gets the best of these.
const LEVELS: [f64; 3] = [16.0, 32.0, 48.0];

pub fn run() -> Outcome {
    let volk = CPeer::build("volk", &["-lm"])
        .inspect_err(|error| {
            println!("Skipping VOLK, which needs cc, x86-64 and libvolk2-dev. {error}")
        })
        .ok();
    let trial =
        |cells, bursts, snr_db| Trial { rate: Rate::BASE, antennas: 1, cells, bursts, snr_db };

    println!("Decoder, blocks of {STEPS} bits   Mbit/s   SNR of a QPSK symbol at 1% loss, dB");
    let speed = |cells| -> Outcome<f64> {
        let micros = modem::ours(trial(cells, 20_000 / cells, SPEED_SNR_DB))?.decode_micros;
        Ok(cells as f64 * STEPS / micros.p50)
    };
    let (alone, together) = (speed(1)?, speed(32)?);
    let their_speed =
        volk.as_ref().map(|volk| theirs(volk, SPEED_SNR_DB, LEVELS[1])).transpose()?;
    let needed_db =
        sensitivity_db(|snr_db| Ok(modem::ours(trial(4, LOSS_BLOCKS / 4, snr_db))?.loss))?;
    println!("freshair, one cell          {alone:8.0}");
    println!("freshair, 32 cells          {together:8.0}   {:.1}", needed_db + CARRIER_GAIN_DB);

    if let (Some(volk), Some((_, micros))) = (&volk, their_speed) {
        let mut needed_db = f64::INFINITY;
        for level in LEVELS {
            needed_db = needed_db.min(sensitivity_db(|snr_db| Ok(theirs(volk, snr_db, level)?.0))?);
        }
        println!(
            "VOLK                        {:8.0}   {:.1}",
            STEPS / micros.p50,
            needed_db + CARRIER_GAIN_DB
        );
        println!("  ratio for 32 cells: {:.1} (target: at least 3)", together * micros.p50 / STEPS);
    }
    Ok(())
}

/// The loss and the time for a block, at an SNR per sample.
fn theirs(volk: &CPeer, snr_db: f64, level: f64) -> Outcome<(f64, Percentiles)> {
    let arguments = [BITS as f64, LOSS_BLOCKS as f64, snr_db + CARRIER_GAIN_DB, level];
    let numbers = volk.run(&arguments.map(|value| value.to_string()))?;
    let (delivered, times) = numbers.split_first().ok_or("volk printed nothing")?;
    Ok((1.0 - delivered / LOSS_BLOCKS as f64, Percentiles::of(times.to_vec())))
}

//! The LMS7002M: enough of its registers to be tuned, and to tell what it was tuned to.

/// The banks that hold the receive and the transmit synthesiser.
const RECEIVE: usize = 0;
const TRANSMIT: usize = 1;
const SYNTHESISER_VCOS_MHZ: [(f64, f64); 3] =
    [(3800.0, 5222.0), (4961.0, 6754.0), (6306.0, 7714.0)];
const CLOCK_VCO_MHZ: (f64, f64) = (1930.0, 2940.0);

pub struct Chip {
    reference_hz: f64,
    /// Those under 0x100 exist once, in the first bank. The others are channel A's and channel B's.
    banks: [[u16; 0x800]; 2],
    /// What the calibration MCU's register 1 reads.
    result: u16,
    /// Channel A's LNA and TIA gains when its receive filter was last tuned.
    filter_tuned_at: Option<u16>,
}

impl Chip {
    pub fn new(reference_hz: f64) -> Self {
        let mut bank = [0; 0x800];
        for (address, value) in [
            (0x20, 0xFFFF),
            (0x2A, 0x0086),
            (0x103, 0x0A12),
            (0x11C, 0xAD43),
            (0x11D, 0x0400),
            (0x11E, 0x0780),
            (0x11F, 0x3640),
        ] {
            bank[address] = value;
        }
        Self { reference_hz, banks: [bank; 2], result: 0, filter_tuned_at: None }
    }

    pub fn reset(&mut self) {
        *self = Self::new(self.reference_hz);
    }

    fn field(&self, bank: usize, address: usize, high: u32, low: u32) -> u32 {
        u32::from(self.banks[bank][address]) >> low & ((2 << (high - low)) - 1)
    }

    fn bit(&self, bank: usize, address: usize, bit: u32) -> bool {
        self.field(bank, address, bit, bit) == 1
    }

    pub fn write(&mut self, address: u16, value: u16) {
        let address = usize::from(address) % 0x800;
        if address == 2 && value & 8 != 0 && !self.bit(0, 2, 3) {
            let procedure = self.banks[0][0];
            // 255 asks for the program's identity. All the others succeed at once.
            self.result = if procedure == 255 { 5 } else { 0 };
            if procedure == 5 && self.bit(0, 0x20, 0) {
                self.filter_tuned_at = Some(self.banks[0][0x113]);
            }
        }
        let chosen = if address < 0x100 { 1 } else { self.field(0, 0x20, 1, 0) };
        for bank in (0..2).filter(|bank| chosen >> bank & 1 == 1) {
            self.banks[bank][address] = value;
        }
    }

    pub fn read(&self, address: u16) -> u16 {
        let address = usize::from(address) % 0x800;
        let bank = usize::from(address >= 0x100 && self.field(0, 0x20, 1, 0) == 2);
        let stored = self.banks[bank][address];
        let compared = |vco_hz: f64, (low, high): (f64, f64), setting: u32| {
            let miss = f64::from(setting) - (4.0 + 247.0 * (vco_hz / 1e6 - low) / (high - low));
            stored & !0x3000
                | if miss < -5.0 {
                    0
                } else if miss > 5.0 {
                    0x3000
                } else {
                    0x2000
                }
        };
        match address {
            1 => self.result,
            0x2F => 0x3841,
            0x8C => compared(self.clock_vco_hz(), CLOCK_VCO_MHZ, self.field(0, 0x8B, 8, 1)),
            0x123 if self.bit(bank, 0x11C, 1) => stored & !0x3000,
            0x123 => {
                let range = SYNTHESISER_VCOS_MHZ[self.field(bank, 0x121, 2, 1).min(2) as usize];
                compared(self.vco_hz(bank), range, self.field(bank, 0x121, 10, 3))
            }
            // The level that the search for the transmit gain watches.
            0x40E => 0,
            0x40F => 500 * self.field(bank, 0x108, 15, 10) as u16,
            0x601 => stored | 1 << 5,
            _ => stored,
        }
    }

    /// A divider with 10 whole bits and 20 fractional ones, of which the low 16 are a register before.
    fn divider(&self, bank: usize, address: usize) -> f64 {
        let bits = self.field(bank, address, 13, 0) << 16 | self.field(bank, address - 1, 15, 0);
        f64::from(bits) / f64::from(1 << 20)
    }

    fn clock_vco_hz(&self) -> f64 {
        self.reference_hz * (self.divider(0, 0x88) + 1.0)
    }

    fn vco_hz(&self, bank: usize) -> f64 {
        let doubler = f64::from(1 + self.field(bank, 0x11C, 10, 10));
        self.reference_hz * (self.divider(bank, 0x11E) + 4.0) * doubler
    }

    fn oscillator_hz(&self, bank: usize) -> f64 {
        self.vco_hz(bank) / f64::from(2 << self.field(bank, 0x11F, 8, 6))
    }

    /// The clocks of the receive and the transmit DSP.
    fn dsp_hz(&self) -> (f64, f64) {
        let clock = self.clock_vco_hz() / f64::from(2 * (self.field(0, 0x89, 10, 3) + 1));
        let divided = clock / f64::from(1 << self.field(0, 0x89, 12, 11));
        if self.bit(0, 0x86, 11) { (divided / 4.0, clock) } else { (clock / 4.0, divided) }
    }

    pub fn sample_rate(&self) -> f64 {
        self.dsp_hz().0 / f64::from(1 << ((self.field(0, 0x403, 14, 12) + 1) % 8))
    }

    /// How far a channel's digital mixer turns. `control` bypasses it, and gives its sense in bit 13.
    fn mixer_hz(&self, channel: usize, control: (usize, u32), word: usize, clock: f64) -> f64 {
        let word = self.field(channel, word, 15, 0) << 16 | self.field(channel, word + 1, 15, 0);
        let sense = if self.bit(channel, control.0, 13) { 1.0 } else { -1.0 };
        let turned = sense * clock * f64::from(word) / 2f64.powi(32);
        if self.bit(channel, control.0, control.1) { 0.0 } else { turned }
    }

    pub fn transmit_carrier_hz(&self, channel: usize) -> f64 {
        self.oscillator_hz(TRANSMIT) - self.mixer_hz(channel, (0x208, 8), 0x242, self.dsp_hz().1)
    }

    /// `None` unless exactly one oscillator feeds the receiver.
    pub fn receive_carrier_hz(&self, channel: usize) -> Option<f64> {
        let (own, fed) = (!self.bit(RECEIVE, 0x11C, 1), !self.bit(TRANSMIT, 0x11C, 6));
        let oscillator = self.oscillator_hz(if own { RECEIVE } else { TRANSMIT });
        (own != fed)
            .then(|| oscillator + self.mixer_hz(channel, (0x40C, 7), 0x442, self.dsp_hz().0))
    }

    /// Whether a channel transmits on this band's port, and receives on LNAH.
    pub fn uses_ports(&self, channel: usize, band: u32) -> bool {
        self.bit(channel, 0x103, 12 - band) && self.field(channel, 0x10D, 8, 7) == 1
    }

    /// Whether the gains that channel A's receive filter depends on are as when it was tuned.
    pub fn filter_suits_gain(&self) -> bool {
        self.filter_tuned_at == Some(self.banks[0][0x113])
    }
}

//! An inverted pendulum in random gusts, and the controller that holds it up.

use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

pub const STEP_S: f64 = 1e-3;
/// Past this angle it has fallen, and is stood up again.
pub const FALLEN_DEGREES: f64 = 30.0;
const GRAVITY: f64 = 9.81;
/// The time that a command is allowed for its way back.
const COMMAND_MS: f64 = 20.0;
/// The gusts' effect on the angular speed, in rad/s for each √s.
const GUSTS: f64 = 0.3;

/// What its sensor measures.
#[derive(Debug, Clone, Copy, Default)]
pub struct State {
    angle_rad: f64,
    speed_rad_s: f64,
}

impl State {
    /// Exactly one cell.
    pub fn to_bytes(self) -> Vec<u8> {
        [self.angle_rad.to_le_bytes(), self.speed_rad_s.to_le_bytes()].concat()
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let ([angle, speed], []) = bytes.as_chunks() else { return None };
        let (angle_rad, speed_rad_s) = (f64::from_le_bytes(*angle), f64::from_le_bytes(*speed));
        Some(Self { angle_rad, speed_rad_s })
    }
}

pub struct Pendulum {
    pub length_m: f64,
    pub state: State,
    /// The newest command that has come over the air, in rad/s². It holds until the next.
    pub push: f32,
    /// Its angle after each step.
    pub degrees: Vec<f64>,
    gusts: Xoshiro256PlusPlus,
}

impl Pendulum {
    pub fn new(length_m: f64, seed: u64) -> Self {
        let (state, gusts) = (State::default(), Xoshiro256PlusPlus::seed_from_u64(seed));
        Self { length_m, state, push: 0.0, degrees: Vec::new(), gusts }
    }

    /// How fast it falls, in 1/s.
    fn rate(&self) -> f64 {
        (GRAVITY / self.length_m).sqrt()
    }

    /// The loop's delay margin, which is 60° of phase at √3 times the rate, less the command's part.
    pub fn deadline_ms(&self) -> f64 {
        (1e3 * 60_f64.to_radians() / (3_f64.sqrt() * self.rate()) - COMMAND_MS).floor()
    }

    /// The control law, which runs beside the radio's controller on the state that it has `heard`.
    pub fn command_for(&self, heard: State) -> f32 {
        (-2.0 * self.rate() * (self.rate() * heard.angle_rad + heard.speed_rad_s)) as f32
    }

    pub fn step(&mut self) {
        let (rate, push) = (self.rate(), f64::from(self.push));
        let gust = GUSTS * STEP_S.sqrt() * self.gusts.sample::<f64, _>(StandardNormal);
        let State { angle_rad, speed_rad_s } = &mut self.state;
        *speed_rad_s += STEP_S * (rate * rate * angle_rad.sin() + push) + gust;
        *angle_rad += STEP_S * *speed_rad_s;
        self.degrees.push(angle_rad.to_degrees());
        if angle_rad.to_degrees().abs() > FALLEN_DEGREES {
            (self.state, self.push) = Default::default();
        }
    }

    /// The steps in which it fell. A second fall within a second is the same mishap.
    pub fn falls(&self) -> Vec<usize> {
        let mut falls: Vec<usize> =
            (0..self.degrees.len()).filter(|&at| self.degrees[at].abs() > FALLEN_DEGREES).collect();
        falls.dedup_by(|later, earlier| ((*later - *earlier) as f64) * STEP_S < 1.0);
        falls
    }
}

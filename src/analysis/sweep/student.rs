//! Student's t distribution.

use std::f64::consts::FRAC_PI_2;

const BISECTIONS: usize = 60;

/// The t that |T| stays under with probability 0.95, at one degree of `freedom` or more.
pub(super) fn t95(freedom: usize) -> f64 {
    let (mut low, mut high) = (0.0, FRAC_PI_2);
    for _ in 0..BISECTIONS {
        let middle = f64::midpoint(low, high);
        *(if probability_within(middle, freedom) < 0.95 { &mut low } else { &mut high }) = middle;
    }
    (freedom as f64).sqrt() * high.tan()
}

/// P(|T| < √ν·tan `angle`). With that substitution the density is a power ν − 1 of the cosine, whose
/// integral comes down two powers at a time.
fn probability_within(angle: f64, freedom: usize) -> f64 {
    let (sine, cosine) = angle.sin_cos();
    let (mut part, mut whole, first_power) =
        if freedom % 2 == 1 { (angle, FRAC_PI_2, 2) } else { (sine, 1.0, 3) };
    for power in (first_power..freedom).step_by(2).map(|power| power as f64) {
        part = (cosine.powf(power - 1.0) * sine + (power - 1.0) * part) / power;
        whole *= (power - 1.0) / power;
    }
    part / whole
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_quantiles_are_those_of_the_printed_tables() {
        for (freedom, t) in
            [(1, 12.706), (2, 4.303), (3, 3.182), (4, 2.776), (9, 2.262), (1000, 1.962)]
        {
            assert!((super::t95(freedom) - t).abs() < 5e-4, "{freedom}");
        }
    }
}

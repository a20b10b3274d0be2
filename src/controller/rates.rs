//! The choice of each link's rate, and of the places that its debt takes at that rate.

use freshair_radio::phy::Rate;

use super::admission::Certificate;
use super::decision::Decision;
use super::links::Links;
use super::measured::MeasuredAges;
use crate::frame::Network;
use crate::scheduler::OUT_BELOW;

/// What a lost cell costs beside its airtime, in places, at its last try. With more tries left, the
/// price falls with their square.
const LAST_LOSS_PRICE: f64 = 16.0;

/// Sets every link's rate and owed places in `decision`, whose forecasts and debts are known.
pub(super) fn choose(
    network: &Network,
    (links, measured): (&Links, &MeasuredAges),
    certificate: Option<&Certificate>,
    decision: &mut Decision,
) {
    let least_places = |link: usize, debts: &[usize]| {
        let terms = &measured.promises[link].as_ref()?.terms;
        Some(terms.rate.places_for(debts[link].min(terms.cells)))
    };
    let least: usize =
        (0..network.sensors.len()).filter_map(|link| least_places(link, &decision.debts)).sum();
    let mut spare = network.layout.cells - least;
    for link in 0..network.sensors.len() {
        links.set_rate(
            network,
            decision,
            link,
            cheapest(network, (links, measured), decision, link),
        );
        if let Some(certificate) = certificate {
            keep_certificate(network, links, certificate, decision, link);
        }
        decision.owed[link] = 0;
        let Some(promise) = &measured.promises[link] else { continue };
        let (terms, covered) = (&promise.terms, promise.standing.is_covered());
        let cells = decision.debts[link].min(terms.cells);
        // A link is given up only once it has been out for longer than it was certified for.
        if cells == 0 || (!covered && decision.expected_service(link) < OUT_BELOW) {
            continue;
        }
        // The link may go slower than it is certified for, as far as there is room.
        let (wanted, own) =
            (decision.plan.rates[link].min(terms.rate), terms.rate.places_for(cells));
        let room = if covered { own + spare } else { (own + spare).min(terms.places) };
        let fits = |rate: &Rate| *rate >= wanted && rate.places_for(cells) <= room;
        let rate =
            if covered { Rate::ALL.into_iter().find(fits).unwrap_or(terms.rate) } else { wanted };
        if rate != decision.plan.rates[link] {
            links.set_rate(network, decision, link, rate);
        }
        decision.owed[link] = rate.places_for(cells.min(rate.cells_in(room)));
        spare = spare + own - decision.owed[link];
    }
}

/// The rate at which a delivered cell costs least, in airtime and in the risk of being late.
fn cheapest(
    network: &Network,
    (links, measured): (&Links, &MeasuredAges),
    decision: &Decision,
    link: usize,
) -> Rate {
    let (sensor, forecast) = (&network.sensors[link], &decision.forecasts[link]);
    if sensor.slowest == sensor.fastest {
        return sensor.slowest;
    }
    let slack = |&item: &usize| measured.deadlines[item] - measured.planned[item] - 1.0;
    let slack = sensor.carries.iter().map(slack).fold(f64::INFINITY, f64::min);
    let tries = 1.0 + slack.max(0.0) / network.pipeline.feedback_delay() as f64;
    let price = LAST_LOSS_PRICE / tries.powi(2);
    let size = sensor.update_cells;
    let (mut least_cost, mut best, mut its_success) = (f64::INFINITY, Rate::BASE, 0.0);
    for rate in sensor.rates().rev() {
        let airtime = rate.places_for(size) as f64 / size as f64;
        if airtime > least_cost {
            break;
        }
        let success = links.estimators[link].success(forecast, rate, &network.ladder);
        let cost = (airtime + price * (1.0 - success)) / success;
        if cost <= least_cost {
            (least_cost, best, its_success) = (cost, rate, success);
        }
    }
    // A link that is out gets only a probe, which must not be long.
    match its_success * (1.0 - forecast.erasure) < OUT_BELOW {
        true => Rate::BASE.clamp(sensor.slowest, sensor.fastest),
        false => best,
    }
}

/// While a link is as good as it is certified for, its rate must leave the certified grant safe.
fn keep_certificate(
    network: &Network,
    links: &Links,
    certificate: &Certificate,
    decision: &mut Decision,
    link: usize,
) {
    let (chosen, certified) = (decision.plan.rates[link], certificate.rates[link]);
    let refresh = |rate: Rate, success: f64| {
        success
            * rate.cells_in(certificate.grant[link]).min(network.sensors[link].update_cells) as f64
    };
    let least = refresh(certified, certificate.success[link]);
    if chosen != certified && refresh(chosen, decision.service_lower[link]) < least {
        links.set_rate(network, decision, link, certified);
        if decision.service_lower[link] < certificate.success[link] {
            links.set_rate(network, decision, link, chosen);
        }
    }
}

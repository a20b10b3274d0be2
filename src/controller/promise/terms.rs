//! What each link is certified for: the items that it keeps, and the airtime that is its own.

use freshair_radio::phy::Rate;

use crate::frame::Network;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Terms {
    /// The items whose deadlines this link keeps.
    pub(crate) items: Vec<usize>,
    /// Cells at this rate or a slower one are taken to arrive.
    pub(crate) rate: Rate,
    /// n, and the places that so many cells take.
    pub(crate) cells: usize,
    pub(crate) places: usize,
    /// L, the slots in a row that may go wrong; and r, the slots that each cell is sent early for it.
    pub(crate) outage_slots: usize,
    pub(crate) reserve_slots: usize,
    /// W − r.
    cycle_slots: usize,
}

/// L: the slots that an outage of `link` can spoil. One that is not aligned with the slots touches
/// one more of them, and a node also loses the grants that it could not hear.
pub(crate) fn outage_slots(network: &Network, link: usize, outage_ms: f64) -> usize {
    if outage_ms == 0.0 {
        return 0;
    }
    let slots = outage_ms / network.layout.milliseconds(network.layout.slot_samples as i64);
    let unheard = if network.sensors[link].remote { network.pipeline.grant_ahead } else { 0 };
    (slots - 1e-9).ceil() as usize + 1 + unheard
}

/// r = L + d − 1: the last loss of an outage is heard of d slots after it.
pub(crate) fn reserve_slots(network: &Network, outage_slots: usize) -> usize {
    if outage_slots == 0 { 0 } else { outage_slots + network.pipeline.feedback_delay() - 1 }
}

impl Terms {
    /// The least airtime with which `link` keeps `items`: n·(W − r) ≥ M. `None` if there is none.
    fn of(network: &Network, link: usize, rate: Rate, items: Vec<usize>) -> Option<Self> {
        let outage_ms =
            items.iter().map(|&item| network.sensors[item].outage_ms).fold(0.0, f64::max);
        let outage_slots = outage_slots(network, link, outage_ms);
        let reserve_slots = reserve_slots(network, outage_slots);
        // An item starts the run as fresh as its own link could have made it.
        let window =
            |&item: &usize| network.window_slots(item, link).min(network.window_slots(item, item));
        let cycle = usize::try_from(items.iter().map(window).min()? - reserve_slots as i64).ok()?;
        let size = network.sensors[link].update_cells;
        let places = rate.places_for((cycle > 0).then(|| size.div_ceil(cycle))?);
        let cells = rate.cells_in(places).min(size);
        Some(Self { items, rate, cells, places, outage_slots, reserve_slots, cycle_slots: cycle })
    }
}

/// The terms of each link, which together fit in a slot. A link is `clean` if it loses no cell at
/// its one of `rates`; any other gets terms only if its sensor names an outage.
///
/// Where not every item can be kept, those that name an outage are.
pub(crate) fn allot(network: &Network, rates: &[Rate], clean: &[bool]) -> Vec<Option<Terms>> {
    let links = 0..network.sensors.len();
    let names_outage = |link: usize| network.sensors[link].outage_ms > 0.0;
    let own = |chosen: &dyn Fn(usize) -> bool| -> Vec<_> {
        let alone = |link: usize| Terms::of(network, link, rates[link], vec![link]);
        links.clone().map(|link| chosen(link).then(|| alone(link)).flatten()).collect()
    };
    let choices = [
        own(&|_| false),
        own(&names_outage),
        if network.is_coupled() { share(network, rates, clean) } else { own(&|_| false) },
        own(&|link| clean[link] || names_outage(link)),
    ];
    let total = |all: &[Option<Terms>], of: fn(&Terms) -> usize| -> usize {
        all.iter().flatten().map(of).sum()
    };
    let fitting =
        choices.into_iter().filter(|all| total(all, |one| one.places) <= network.layout.cells);
    let outages = |all: &[Option<Terms>]| {
        all.iter().flatten().flat_map(|one| &one.items).filter(|&&item| names_outage(item)).count()
    };
    fitting.max_by_key(|all| (outages(all), total(all, |one| one.items.len()))).unwrap_or_default()
}

/// Raises each link's terms to its places in `grant`, and deals out the places that `grant` leaves.
///
/// A link with more places of its own can wait longer before it owes any, and until then it is free
/// to be passed over, or to go faster than it is certified for. So the link that can wait least
/// gets the next.
pub(crate) fn widen(network: &Network, all: &mut [Option<Terms>], grant: &mut [usize]) {
    let size = |link: usize| network.sensors[link].update_cells;
    for _ in grant.iter().sum()..network.layout.cells {
        let patience = |(link, terms): (usize, &Option<Terms>)| {
            let terms = terms.as_ref()?;
            let cells = terms.rate.cells_in(grant[link]);
            (cells < size(link))
                .then_some((terms.cycle_slots as f64 - size(link) as f64 / cells as f64, link))
        };
        let Some((_, link)) =
            all.iter().enumerate().filter_map(patience).min_by(|a, b| a.0.total_cmp(&b.0))
        else {
            break;
        };
        grant[link] += 1;
    }
    for (link, terms) in all.iter_mut().enumerate() {
        let Some(terms) = terms else { continue };
        terms.cells = terms.rate.cells_in(grant[link]).min(size(link));
        terms.places = terms.rate.places_for(terms.cells);
    }
}

/// Lets links keep the other items that they carry, the link with the most for its airtime first.
fn share(network: &Network, rates: &[Rate], clean: &[bool]) -> Vec<Option<Terms>> {
    let sensors = &network.sensors;
    let (mut all, mut kept) = (vec![None; sensors.len()], vec![false; sensors.len()]);
    loop {
        let offer = |link: usize| {
            let can_keep = |&item: &usize| {
                !kept[item] && Terms::of(network, link, rates[link], vec![item]).is_some()
            };
            let items = sensors[link].carries.iter().copied().filter(can_keep).collect();
            Some((link, Terms::of(network, link, rates[link], items)?))
        };
        let offers = (0..sensors.len()).filter(|&link| clean[link]).filter_map(offer);
        let dearer = |(_, a): &(usize, Terms), (_, b): &(usize, Terms)| {
            (a.places * b.items.len()).cmp(&(b.places * a.items.len()))
        };
        let Some((link, terms)) = offers.min_by(dearer) else { return all };
        terms.items.iter().for_each(|&item| kept[item] = true);
        all[link] = Some(terms);
    }
}

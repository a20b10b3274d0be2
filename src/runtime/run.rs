//! A whole run: open the radio and the folder, drive the slots, and sum up however they end.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use freshair_radio::device::{ClockKind, DeviceError, Radio};
use freshair_radio::mock::Air;
use serde_json::json;

use super::engine::{Caller, Engine, OnSlot, Ports};
use super::error::{Halt, RunError};
use super::node::NodeRun;
use super::policy::{Failure, OwnPolicy};
use super::realtime::Grants;
use super::{air, inline, threads};
use crate::config::{Config, ConfigError};
use crate::controller::Controller;
use crate::record::iq::IqRecorder;
use crate::record::{Manifest, Recorder, RunFolder, Stopped, Summary, Tally, Watch};
use crate::scheduler::{Policy, StepSize};

/// A private mock runs for this long, unless the run or its config gives a length.
const MOCK_SECONDS: f64 = 5.0;

/// What paces a run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Clock {
    /// The radio's own time, on the receive, control and transmit threads.
    #[default]
    Real,
    /// The mock's time, as fast as the host can go. One seed gives one result.
    Virtual,
}

impl Clock {
    pub(crate) fn kind(self) -> ClockKind {
        match self {
            Self::Real => ClockKind::Real,
            Self::Virtual => ClockKind::Virtual,
        }
    }
}

/// One run of the controller.
pub struct Run {
    pub(crate) config: Config,
    clock: Clock,
    out: Option<PathBuf>,
    pub(crate) policy: Option<OwnPolicy>,
    pub(crate) failure: Failure,
    pub(super) on_slot: Option<OnSlot>,
    stop: Arc<AtomicBool>,
    pub(crate) watch: Watch,
    /// Whether the folder gets the received samples too.
    pub(crate) record_samples: bool,
    /// An air to attach to, whose nodes the caller plays.
    pub(super) air: Option<Air>,
}

impl Run {
    /// A run on the real clock that writes no folder. Its length is the config's `slots`; without
    /// that, five seconds on a mock of its own, and until it is stopped on anything else.
    pub fn new(mut config: Config) -> Self {
        let layout = &config.network.layout;
        let usual = (MOCK_SECONDS * layout.sample_rate / layout.slot_samples as f64).ceil() as u64;
        config.slots = config.slots.or(air::is_private(&config).then_some(usual));
        let (stop, watch) = Default::default();
        Self {
            config,
            clock: Clock::Real,
            out: None,
            policy: None,
            failure: Failure::default(),
            on_slot: None,
            stop,
            watch,
            record_samples: false,
            air: None,
        }
    }

    /// Runs this many slots after the warm-up.
    pub fn slots(mut self, slots: u64) -> Self {
        self.config.slots = Some(slots.min(crate::config::MOST_SLOTS));
        self
    }

    /// Seeds the mock and the emulated channels. A config holds 63 bits of a seed.
    pub fn seed(mut self, seed: u64) -> Self {
        self.config.seed = seed & i64::MAX as u64;
        self
    }

    /// Chooses the clock. On a hosted air, the air's clock rules.
    pub fn clock(self, clock: Clock) -> Self {
        Self { clock, ..self }
    }

    /// Writes the run folder here. It must not hold another run.
    pub fn out(self, folder: impl AsRef<Path>) -> Self {
        Self { out: Some(folder.as_ref().to_owned()), ..self }
    }

    /// Puts a policy of your own in place of the config's. It runs on the control thread, so on the
    /// real clock its time counts against the slot's budget.
    pub fn policy(self, policy: impl Policy + 'static) -> Self {
        Self { policy: Some(OwnPolicy { policy: Box::new(policy), host: None }), ..self }
    }

    /// As [`policy`](Self::policy), for one that may take any time. On the real clock it has a thread
    /// of its own, and is given the newest situation whenever it is free. Each slot uses its newest
    /// proposal, which is at least one slot old; the summary counts the older ones as
    /// [stale](crate::TimingSummary::stale_proposals). On the virtual clock the run waits for it.
    pub fn slow_policy(self, policy: impl Policy + 'static) -> Self {
        Self { policy: Some(OwnPolicy::slow(Box::new(policy), self.failure.clone())), ..self }
    }

    /// Ends the run, cleanly, when `flag` is raised.
    pub fn stop_on(self, flag: Arc<AtomicBool>) -> Self {
        Self { stop: flag, ..self }
    }

    /// Runs to the end. A fault along the way is no error here: see [`Summary::stopped`] and
    /// [`Summary::errors`].
    pub fn execute(mut self) -> Result<Summary, RunError> {
        if let Some(out) = &self.out {
            RunFolder::check_free(out).map_err(|cause| ConfigError::new(out.display(), cause))?;
        }
        let options = &mut self.config.network.rules.options;
        options.horizon = self.config.slots;
        if options.step_size == StepSize::Horizon && options.horizon.is_none() {
            let cause =
                "\"horizon\" needs the run's length; give --slots, or try step_size = \"anytime\"";
            return Err(ConfigError::new("scheduler.step_size", cause).into());
        }
        self.config.require_key()?;
        if self.config.network.layout.keyed {
            self.config.network.run_id = u64::from_be_bytes(super::entropy()?);
        }
        let (policy, on_slot) = (self.policy.take(), self.on_slot.take());
        self.config.settle_policy(policy.is_some())?;
        let (config, clock) = (&self.config, self.clock.kind());

        // No other process can reach a private mock, so its nodes run on threads of this one.
        let sensors = config.network.sensors.iter().enumerate();
        let played: Vec<usize> = sensors
            .filter(|(_, one)| one.remote && self.air.is_none() && air::is_private(config))
            .map(|(index, _)| index)
            .collect();
        let shared =
            self.air.clone().or_else(|| (!played.is_empty()).then(|| air::build(config, clock)));
        let radio = air::open_radio(config, clock, None, shared.as_ref(), &self.stop)?;
        let nodes_stop = Arc::new(AtomicBool::new(false));
        let mut nodes = Vec::new();
        for sensor in played {
            let radio = air::open_radio(config, clock, Some(sensor), shared.as_ref(), &nodes_stop)?;
            nodes.push((sensor, NodeRun::new(config, sensor, radio)?));
        }

        thread::scope(|scope| {
            let spawn = |(sensor, mut node): (usize, NodeRun<'_>)| {
                let ended = catch_unwind(AssertUnwindSafe(|| node.follow(None, &nodes_stop)));
                let panicked = |_| Err(DeviceError::Failed("its thread panicked".into()));
                (sensor, ended.unwrap_or_else(panicked), node.counts)
            };
            let nodes: Vec<_> =
                nodes.into_iter().map(|node| scope.spawn(move || spawn(node))).collect();
            // This keeps the radio open until the summary is written: closing it can hang.
            let _open = radio.monitor();
            let controlled = self.control(radio, policy, on_slot);
            nodes_stop.store(true, Relaxed);
            let (mut summary, folder) = controlled?;
            for (sensor, ended, counts) in nodes.into_iter().filter_map(|node| node.join().ok()) {
                let row = &mut summary.sensors[sensor];
                row.oversized_datagrams = counts.oversized_datagrams;
                summary.errors.extend(
                    ended.err().map(|error| format!("the node of `{}`: {error}", row.name)),
                );
            }
            if let Some(Err(error)) = folder.map(|folder| folder.write_summary(&summary)) {
                summary.errors.push(error.to_string());
            }
            Ok(summary)
        })
    }

    fn control(
        &self,
        radio: Radio,
        policy: Option<OwnPolicy>,
        on_slot: Option<OnSlot>,
    ) -> Result<(Summary, Option<RunFolder>), RunError> {
        let (config, network) = (&self.config, &self.config.network);
        let is_virtual = radio.info.clock == ClockKind::Virtual;
        let clock = if is_virtual { "virtual" } else { "real" };
        if is_virtual
            && let Some(sensor) = config.wiring.iter().position(|one| one.listen.is_some())
        {
            tracing::warn!(
                "`{}` listens for an application's data, but the virtual clock does not wait for it, \
                 so expect misses; use --clock real",
                network.sensors[sensor].name
            );
        }
        let manifest =
            Manifest::new(network, config.seed, clock, &config.radio.device, policy.is_some());
        let (policy, bell) = policy.map(|own| own.start(config, is_virtual)).transpose()?.unzip();
        let controller = Controller::new(network, policy)
            .map_err(|error| RunError::BadInput(error.to_string()))?;
        let ports = Ports::open(config, &radio.clock)?;
        let create = |out: &PathBuf| RunFolder::create(out, &config.resolved_toml(), &manifest);
        let folder = self.out.as_ref().map(create).transpose()?;
        let recorder = Recorder::start(
            folder.clone(),
            &manifest,
            &network.layout,
            self.watch.clone(),
            is_virtual,
        )?;
        let mut engine = Engine::new(
            config,
            radio.clock.clone(),
            controller,
            ports,
            Tally::new(&manifest),
            recorder,
        );
        engine.caller = Caller { failure: self.failure.clone(), bell: bell.flatten(), on_slot };

        let recorded = folder.as_ref().filter(|_| self.record_samples);
        engine.recording =
            recorded.map(|folder| IqRecorder::start(folder, config, is_virtual)).transpose()?;

        let grants = Grants::new(&config.realtime);
        let (info, monitor) = (radio.info.clone(), radio.monitor());
        // Either way the transmitter is dropped, and its burst closed, before anything waits for the disk.
        let driven = catch_unwind(AssertUnwindSafe(|| match is_virtual {
            true => inline::drive(&mut engine, &mut { radio }, &self.stop),
            false => threads::drive(&mut engine, radio, &self.stop, &grants),
        }));
        let (receive, transmit) = monitor.counters();
        let device = json!({ "device": info, "receive": receive, "transmit": transmit });

        // That waits for a slow policy's last call, which may still fail.
        let mut summary = engine.finish();
        let driven = driven.unwrap_or_else(|panic| Err(Halt::panicked(&*panic)));
        summary.stopped = match self.failure.check().and(driven) {
            Ok(()) => Stopped::Finished,
            Err(Halt::Interrupted) => Stopped::Interrupted,
            Err(Halt::Fault(cause)) => {
                summary.errors.insert(0, cause);
                Stopped::Fault
            }
        };
        for (key, value) in device.as_object().into_iter().flatten() {
            summary.radio[key] = value.clone();
        }
        summary.realtime = grants.into_report();
        Ok((summary, folder))
    }
}

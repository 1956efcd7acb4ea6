//! Counts what a hardware GPU would pay for, whatever the adapter.

use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering};

#[derive(Default)]
pub(super) struct GpuTraffic {
    pub dispatches: TrafficCounter,
    /// Each read-back is a wait for the device.
    pub read_backs: TrafficCounter,
    pub bytes_up: TrafficCounter,
    pub bytes_down: TrafficCounter,
    /// How many invocations of the fills' searches had a point, and how many there were.
    pub busy_lanes: TrafficCounter,
    pub started_lanes: TrafficCounter,
    /// The time spent on submitting and on waiting. The rest of a ranking's time is the host's.
    pub microseconds: TrafficCounter,
}

#[derive(Default)]
pub(super) struct TrafficCounter(AtomicUsize);

impl TrafficCounter {
    pub fn add(&self, number: usize) {
        self.0.fetch_add(number, Ordering::Relaxed);
    }

    pub fn get(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }
}

impl GpuTraffic {
    pub fn timed<T>(&self, work: impl FnOnce() -> T) -> T {
        let start = std::time::Instant::now();
        let result = work();
        self.microseconds.add(start.elapsed().as_micros() as usize);
        result
    }
}

impl fmt::Display for GpuTraffic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} dispatches, {} read-backs, {} bytes up, {} bytes down, {} µs, \
             {} of {} lanes busy",
            self.dispatches.get(),
            self.read_backs.get(),
            self.bytes_up.get(),
            self.bytes_down.get(),
            self.microseconds.get(),
            self.busy_lanes.get(),
            self.started_lanes.get()
        )
    }
}

//! Counters for Prometheus.

use std::time::Duration;

use axum::response::Response;
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use crate::jobs::{Job, JobState};

/// A label's name and value.
type LabelPair = (&'static str, &'static str);

#[derive(Debug, Clone, Hash, PartialEq, Eq, prometheus_client::encoding::EncodeLabelSet)]
struct RequestLabels {
    route: &'static str,
    status: u16,
}

pub(super) struct Metrics {
    registry: Registry,
    requests: Family<RequestLabels, Counter>,
    seconds: Family<[LabelPair; 1], Histogram, fn() -> Histogram>,
    jobs: Family<[LabelPair; 1], Gauge>,
    pub sent_bytes: Counter,
    pub failed_streams: Counter,
    pub connections: Gauge,
    pub streams: Gauge,
}

/// Adds 1 to a gauge for as long as the guard lives.
pub(super) struct GaugeGuard(Gauge);

impl GaugeGuard {
    pub fn new(gauge: &Gauge) -> Self {
        gauge.inc();
        Self(gauge.clone())
    }
}

impl Drop for GaugeGuard {
    fn drop(&mut self) {
        self.0.dec();
    }
}

impl Metrics {
    pub fn new() -> Self {
        let new_histogram: fn() -> _ = || Histogram::new(exponential_buckets(0.000_25, 4.0, 9));
        let mut all = Self {
            registry: Registry::with_prefix("bluerank"),
            requests: Family::default(),
            seconds: Family::new_with_constructor(new_histogram),
            jobs: Family::default(),
            sent_bytes: Counter::default(),
            failed_streams: Counter::default(),
            connections: Gauge::default(),
            streams: Gauge::default(),
        };
        let registry = &mut all.registry;
        registry.register(
            "requests",
            "Requests, by HTTP status or gRPC code",
            all.requests.clone(),
        );
        registry.register("response_seconds", "Time until an answer begins", all.seconds.clone());
        registry.register("sent_bytes", "Bytes of the answers' bodies", all.sent_bytes.clone());
        registry.register("failed_streams", "Streams that broke off", all.failed_streams.clone());
        registry.register("connections", "Open connections", all.connections.clone());
        registry.register("streams", "Streams of rows under way", all.streams.clone());
        registry.register("jobs", "Jobs that are kept, by state", all.jobs.clone());
        all
    }

    /// Counts a request, and the time until its response began.
    pub fn record(&self, route: &'static str, response: &Response, time: Duration) {
        let code =
            response.headers().get("grpc-status").and_then(|c| c.to_str().ok()?.parse().ok());
        let status = code.unwrap_or(response.status().as_u16());
        self.requests.get_or_create(&RequestLabels { route, status }).inc();
        self.seconds.get_or_create(&[("route", route)]).observe(time.as_secs_f64());
    }

    /// All metrics in Prometheus's text format.
    pub fn text(&self, jobs: &[Job]) -> String {
        for state in JobState::ALL {
            let count = jobs.iter().filter(|job| job.state == state).count();
            self.jobs.get_or_create(&[("state", state.name())]).set(count as i64);
        }
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = encode(&mut text, &self.registry);
        // The library writes OpenMetrics, which differs only in how it announces a counter.
        let counters = text.lines().filter_map(|line| line.strip_suffix(" counter"));
        let names = counters.filter_map(|line| line.strip_prefix("# TYPE "));
        names.fold(text.clone(), |text, name| {
            text.replace(&format!(" {name} "), &format!(" {name}_total "))
        })
    }
}

//! The permission that each route needs, on every protocol.

use axum::http::Method;

/// What a caller must be allowed, to use a route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Permission {
    /// Probes, and the viewer's own files.
    Anyone,
    /// Datasets, and the description of the API.
    Read,
    /// Jobs and metrics.
    Monitor,
    /// Every request that changes something.
    Write,
}

/// A request's route, as far as access and metrics need to know it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Route {
    /// The route's label in the metrics, from a fixed set.
    pub name: &'static str,
    pub permission: Permission,
}

const GRPC_METHODS: [(&str, Permission); 21] = [
    ("/bluerank.v1.Bluerank/ListDatasets", Permission::Read),
    ("/bluerank.v1.Bluerank/GetDataset", Permission::Read),
    ("/bluerank.v1.Bluerank/GetStep", Permission::Read),
    ("/bluerank.v1.Bluerank/StreamPoints", Permission::Read),
    ("/bluerank.v1.Bluerank/StreamTrajectories", Permission::Read),
    ("/bluerank.v1.Bluerank/GetJob", Permission::Monitor),
    ("/bluerank.v1.Bluerank/ListJobs", Permission::Monitor),
    ("/bluerank.v1.Bluerank/WatchJob", Permission::Monitor),
    ("/bluerank.v1.Bluerank/DeleteDataset", Permission::Write),
    ("/bluerank.v1.Bluerank/SubmitJob", Permission::Write),
    ("/bluerank.v1.Bluerank/CancelJob", Permission::Write),
    ("/arrow.flight.protocol.FlightService/ListFlights", Permission::Read),
    ("/arrow.flight.protocol.FlightService/GetFlightInfo", Permission::Read),
    ("/arrow.flight.protocol.FlightService/GetSchema", Permission::Read),
    ("/arrow.flight.protocol.FlightService/DoGet", Permission::Read),
    ("/arrow.flight.protocol.FlightService/ListActions", Permission::Read),
    ("/grpc.reflection.v1.ServerReflection/ServerReflectionInfo", Permission::Read),
    ("/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo", Permission::Read),
    ("/grpc.health.v1.Health/Check", Permission::Anyone),
    ("/grpc.health.v1.Health/List", Permission::Anyone),
    ("/grpc.health.v1.Health/Watch", Permission::Anyone),
];

impl Route {
    /// A route that is not known here needs the main token, so a new one starts out closed.
    pub fn of(method: &Method, path: &str) -> Self {
        if let Some(&(name, permission)) = GRPC_METHODS.iter().find(|(name, _)| *name == path) {
            return Self { name, permission };
        }
        let segments: Vec<_> = path.split('/').skip(1).take(7).collect();
        let (name, permission) = match segments[..] {
            [""] | ["favicon.ico"] => ("/", Permission::Anyone),
            ["healthz"] => ("/healthz", Permission::Anyone),
            ["readyz"] => ("/readyz", Permission::Anyone),
            ["openapi.json"] => ("/openapi.json", Permission::Read),
            ["metrics"] => ("/metrics", Permission::Monitor),
            ["v1", "datasets"] => ("/v1/datasets", Permission::Read),
            ["v1", "datasets", _] => ("/v1/datasets/{name}", Permission::Read),
            ["v1", "datasets", _, "steps", _] => {
                ("/v1/datasets/{name}/steps/{index}", Permission::Read)
            }
            ["v1", "datasets", _, "steps", _, "points"] => {
                ("/v1/datasets/{name}/steps/{index}/points", Permission::Read)
            }
            ["v1", "datasets", _, "trajectories"] => {
                ("/v1/datasets/{name}/trajectories", Permission::Read)
            }
            ["v1", "uploads", _] => ("/v1/uploads/{filename}", Permission::Monitor),
            ["v1", "jobs"] => ("/v1/jobs", Permission::Monitor),
            ["v1", "jobs", _] => ("/v1/jobs/{id}", Permission::Monitor),
            ["v1", "jobs", _, "events"] => ("/v1/jobs/{id}/events", Permission::Monitor),
            ["v1", "jobs", _, "cancel"] => ("/v1/jobs/{id}/cancel", Permission::Monitor),
            _ => ("other", Permission::Monitor),
        };
        Self { name, permission: if method.is_safe() { permission } else { Permission::Write } }
    }

    pub fn is_grpc(self) -> bool {
        GRPC_METHODS.iter().any(|(name, _)| *name == self.name)
    }
}

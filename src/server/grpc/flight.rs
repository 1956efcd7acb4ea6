//! Arrow Flight. A flight is a step, and a ticket is a query as JSON.

use std::sync::Arc;

use bytes::Bytes;
use futures::{StreamExt, future, stream};
use serde_json::{Map, Value, json};
use tonic::{Request, Response};

use super::flight_proto::flight_descriptor::DescriptorType;
use super::flight_proto::*;
use super::messages::{self, GrpcResult, MessageStream};

use crate::query::Query;
use crate::server::app::{App, summary_headers};
use crate::server::problem::{ApiResult, Problem};
use crate::store::schema_message;

pub(super) struct FlightApi(pub Arc<App>);

#[tonic::async_trait]
impl flight_service_server::FlightService for FlightApi {
    type ListFlightsStream = MessageStream<FlightInfo>;
    type DoGetStream = MessageStream<FlightData>;
    type ListActionsStream = MessageStream<ActionType>;

    /// Lists every step, or those of the dataset that the criteria name.
    async fn list_flights(
        &self,
        request: Request<Criteria>,
    ) -> GrpcResult<MessageStream<FlightInfo>> {
        let app = self.0.clone();
        let dataset_filter = request.into_inner().expression;
        let datasets = app.datasets().await?.datasets.into_iter();
        let datasets = datasets
            .filter(move |d| dataset_filter.is_empty() || dataset_filter == d.name.as_bytes());
        let paths = datasets.flat_map(|d| {
            (0..d.step_count).map(move |step| vec![d.name.clone(), step.to_string()])
        });
        let flights = stream::iter(paths).then(move |path| {
            let descriptor =
                FlightDescriptor { r#type: DescriptorType::Path.into(), path, cmd: Bytes::new() };
            flight_info(app.clone(), descriptor)
        });
        // A step that is damaged, or has just been removed, does not hide the others. A store that
        // is away must not make the list shorter, though.
        let is_listed =
            |flight: &ApiResult<_>| flight.as_ref().err().is_none_or(Problem::is_unavailable);
        let flights = flights.filter(move |flight| future::ready(is_listed(flight)));
        Ok(Response::new(flights.map(|flight| Ok(flight?)).boxed()))
    }

    async fn get_flight_info(&self, request: Request<FlightDescriptor>) -> GrpcResult<FlightInfo> {
        Ok(Response::new(flight_info(self.0.clone(), request.into_inner()).await?))
    }

    async fn get_schema(&self, request: Request<FlightDescriptor>) -> GrpcResult<SchemaResult> {
        let FlightInfo { schema, .. } = flight_info(self.0.clone(), request.into_inner()).await?;
        Ok(Response::new(SchemaResult { schema }))
    }

    /// Returns no messages, but the selection as an extension, from which `flight_data` makes them.
    async fn do_get(&self, request: Request<Ticket>) -> GrpcResult<MessageStream<FlightData>> {
        let query = Query::from_ticket(&request.get_ref().ticket).map_err(Problem::from)?;
        let (metadata, selection, mut extensions) =
            messages::begin(&self.0, query).await?.into_parts();
        extensions.insert(selection);
        Ok(Response::from_parts(metadata, stream::empty().boxed(), extensions))
    }

    async fn list_actions(&self, _: Request<Empty>) -> GrpcResult<MessageStream<ActionType>> {
        Ok(Response::new(stream::empty().boxed()))
    }
}

async fn flight_info(app: Arc<App>, descriptor: FlightDescriptor) -> ApiResult<FlightInfo> {
    let query_json: Bytes = match &descriptor.path[..] {
        [] => descriptor.cmd.clone(),
        [dataset] => json!({"dataset": dataset}).to_string().into(),
        [dataset, step] => json!({"dataset": dataset, "step": step}).to_string().into(),
        _ => return Err(Problem::invalid("a flight's path is a dataset and a step")),
    };
    let selection = app.select(Query::from_ticket(&query_json)?).await?;
    // The schema and the count hold for one version, so the ticket is good for no other.
    let mut ticket: Map<_, _> = serde_json::from_slice(&query_json).unwrap_or_default();
    ticket.insert("version".into(), selection.version.as_str().into());
    let ticket = Value::Object(ticket).to_string().into();
    let headers = summary_headers(&selection);
    let summary = headers.iter().map(|(name, value)| {
        let key = name.as_str().trim_start_matches("bluerank-").replace('-', "_");
        (key, serde_json::from_slice(value.as_bytes()).unwrap_or_default())
    });
    Ok(FlightInfo {
        schema: schema_message(&selection.sent_schema())?,
        flight_descriptor: Some(descriptor),
        endpoint: vec![FlightEndpoint { ticket: Some(Ticket { ticket }) }],
        total_records: selection
            .known_rows()
            .filter(|_| selection.query.pack.is_none())
            .map_or(-1, |rows| rows as i64),
        total_bytes: -1,
        ordered: true,
        app_metadata: Value::Object(summary.collect()).to_string().into(),
    })
}

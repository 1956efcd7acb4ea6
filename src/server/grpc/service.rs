//! The service `bluerank.v1.Bluerank`. Each call is an operation of `app`, with its messages
//! converted.

use std::sync::Arc;

use futures::StreamExt;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tonic::{Request, Response, Status};

use super::messages::{self, GrpcResult, MessageStream};
use super::proto::*;
use super::{convert, query};
use crate::server::app::App;
use crate::server::problem::Problem;

pub(super) struct BluerankApi(pub Arc<App>);

fn reply<T: DeserializeOwned>(document: impl Serialize) -> GrpcResult<T> {
    Ok(Response::new(convert::message(&document)?))
}

#[tonic::async_trait]
impl bluerank_server::Bluerank for BluerankApi {
    type StreamPointsStream = MessageStream<Points>;
    type StreamTrajectoriesStream = MessageStream<Points>;
    type WatchJobStream = MessageStream<Job>;

    async fn list_datasets(
        &self,
        _: Request<ListDatasetsRequest>,
    ) -> GrpcResult<ListDatasetsResponse> {
        reply(self.0.datasets().await?)
    }

    async fn get_dataset(&self, request: Request<GetDatasetRequest>) -> GrpcResult<Dataset> {
        let dataset: Response<Dataset> =
            reply(self.0.dataset(request.into_inner().dataset).await?)?;
        if prost::Message::encoded_len(dataset.get_ref()) > messages::MAX_MESSAGE_BYTES {
            let way_out = "this dataset has too many steps for one message; use GetStep, or HTTP";
            return Err(Status::resource_exhausted(way_out));
        }
        Ok(dataset)
    }

    async fn get_step(&self, request: Request<GetStepRequest>) -> GrpcResult<Step> {
        let GetStepRequest { dataset, step } = request.into_inner();
        reply(self.0.step(dataset, step).await?)
    }

    async fn delete_dataset(
        &self,
        request: Request<DeleteDatasetRequest>,
    ) -> GrpcResult<DeleteDatasetResponse> {
        self.0.delete(request.into_inner().dataset).await?;
        Ok(Response::new(DeleteDatasetResponse {}))
    }

    async fn stream_points(
        &self,
        request: Request<StreamPointsRequest>,
    ) -> GrpcResult<MessageStream<Points>> {
        let query = query::points_query(request.get_ref()).map_err(Problem::from)?;
        Ok(messages::points(&self.0, query).await?)
    }

    async fn stream_trajectories(
        &self,
        request: Request<StreamTrajectoriesRequest>,
    ) -> GrpcResult<MessageStream<Points>> {
        let query = query::trajectories_query(request.get_ref()).map_err(Problem::from)?;
        Ok(messages::points(&self.0, query).await?)
    }

    async fn submit_job(&self, request: Request<SubmitJobRequest>) -> GrpcResult<Job> {
        let request = request.into_inner();
        let key = request.idempotency_key.clone();
        let job = convert::job_request(request)?;
        reply(self.0.with_jobs(move |jobs| jobs.submit(job, key.as_bytes())).await?)
    }

    async fn get_job(&self, request: Request<GetJobRequest>) -> GrpcResult<Job> {
        reply(self.0.with_jobs(move |jobs| jobs.get(&request.get_ref().id)).await?)
    }

    async fn list_jobs(&self, _: Request<ListJobsRequest>) -> GrpcResult<ListJobsResponse> {
        let mut list: ListJobsResponse = convert::message(&self.0.job_list().await?)?;
        // The oldest jobs are left out until the list fits into one message.
        while prost::Message::encoded_len(&list) > messages::MAX_MESSAGE_BYTES {
            list.jobs.drain(..list.jobs.len().div_ceil(8));
        }
        Ok(Response::new(list))
    }

    async fn watch_job(&self, request: Request<WatchJobRequest>) -> GrpcResult<MessageStream<Job>> {
        let changes = self.0.watch_job(request.into_inner().id).await?;
        Ok(Response::new(changes.map(|job| Ok(convert::message(&job?)?)).boxed()))
    }

    async fn cancel_job(&self, request: Request<CancelJobRequest>) -> GrpcResult<Job> {
        reply(self.0.with_jobs(move |jobs| jobs.cancel(&request.get_ref().id)).await?)
    }
}

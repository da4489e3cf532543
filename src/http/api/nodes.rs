//! Takes a node out of its cluster.

use axum::{
    extract::{Path, State, rejection::PathRejection},
    http::StatusCode,
};

use super::ApiError;
use crate::{cluster::RetireError, daemon::Handle};

pub async fn retire(
    State(daemon): State<Handle>,
    name: Result<Path<String>, PathRejection>,
) -> Result<StatusCode, ApiError> {
    let Path(name) = name.map_err(ApiError::bad_request)?;
    let Some(cluster) = &daemon.cluster else {
        return Err(ApiError::not_found("this daemon is in no cluster"));
    };

    match cluster.retire(&name).await {
        Ok(()) => Ok(StatusCode::NO_CONTENT),
        Err(error @ RetireError::NoSuchNode(_)) => Err(ApiError::not_found(error)),
        Err(error @ RetireError::Running) => Err(ApiError::new(StatusCode::CONFLICT, error)),
        Err(error) => Err(ApiError::unavailable(error)),
    }
}

//! Why a request failed: a status for the program, and a sentence for the person.

use std::fmt::Display;

use axum::{
    Json,
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use serde::{Deserialize, Serialize};

use super::MAX_BODY;
use crate::{
    config::Mistakes,
    daemon::OperateError,
    driver::CoreError,
    engine::Refusal,
    source::{Diagnostic, Problem},
};

#[derive(Debug)]
pub struct Error {
    status: StatusCode,
    body: ErrorBody,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct ErrorBody {
    pub error: String,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub mistakes: Vec<Mistake>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Mistake {
    file: String,
    line: Option<usize>,
    cause: String,
    #[serde(rename = "mend")]
    hint: Option<String>,
}

impl Error {
    pub fn new(status: StatusCode, cause: impl Display) -> Self {
        Self {
            status,
            body: ErrorBody {
                error: cause.to_string(),
                mistakes: Vec::new(),
            },
        }
    }

    pub fn bad_request(cause: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, cause)
    }

    pub fn not_found(cause: impl Display) -> Self {
        Self::new(StatusCode::NOT_FOUND, cause)
    }

    pub fn unavailable(cause: impl Display) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, cause)
    }

    pub fn too_large() -> Self {
        Self::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("a body may have up to {MAX_BODY} bytes"),
        )
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let mut reply = (self.status, Json(self.body)).into_response();
        if self.status == StatusCode::UNAUTHORIZED {
            reply
                .headers_mut()
                .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        reply
    }
}

impl From<Problem> for Error {
    fn from(problem: Problem) -> Self {
        Self::bad_request(problem)
    }
}

impl From<CoreError> for Error {
    fn from(error: CoreError) -> Self {
        Self::unavailable(error)
    }
}

impl From<OperateError> for Error {
    fn from(error: OperateError) -> Self {
        Self::unavailable(error)
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::TooManySilences => Self::new(StatusCode::CONFLICT, refusal),
            _ => Self::not_found(refusal),
        }
    }
}

impl From<Mistakes> for Error {
    fn from(Mistakes(diagnostics): Mistakes) -> Self {
        let mistake = |Diagnostic {
                           file,
                           line,
                           problem: Problem { cause, hint },
                       }| Mistake {
            file,
            line,
            cause,
            hint,
        };
        let body = ErrorBody {
            error: "the reload failed, and the old config is still running".into(),
            mistakes: diagnostics.into_iter().map(mistake).collect(),
        };
        Self {
            status: StatusCode::UNPROCESSABLE_ENTITY,
            body,
        }
    }
}

impl From<Mistake> for Diagnostic {
    fn from(
        Mistake {
            file,
            line,
            cause,
            hint,
        }: Mistake,
    ) -> Self {
        Self {
            file,
            line,
            problem: Problem { cause, hint },
        }
    }
}

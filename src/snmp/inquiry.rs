//! Turns a question into requests, and their responses into a reply.
//!
//! Send [`Inquiry::request`] and pass its response to [`Inquiry::take`], until there is no request.
//! Each response either brings something new, drops something, or makes the next request simpler.
//! So an inquiry ends whatever the agent does.

mod findings;
mod gets;
#[cfg(test)]
mod tests;
mod walks;

use self::{findings::Findings, gets::Gets, walks::Walks};
use super::{Credentials, Reply, Request, Response, response::status};
use crate::model::Question;

/// Enough for a stack of 500 ports over v1, which gets one row a request.
const MAX_REQUESTS: usize = 3_000;
/// About 30,000 values.
const MAX_BYTES: usize = 4 << 20;

pub struct Inquiry {
    gets: Gets,
    walks: Walks,
    findings: Findings,
    requests: usize,
}

impl Inquiry {
    pub fn new(question: &Question, credentials: &Credentials) -> Self {
        let mut walks = Walks::new(&question.walk);
        if let Credentials::V1(_) = credentials {
            walks.give_up_bulks();
        }

        Self {
            gets: Gets::new(&question.get),
            walks,
            findings: Findings::default(),
            requests: 0,
        }
    }

    /// What to send next, unless the inquiry has ended.
    pub fn request(&self) -> Option<Request> {
        self.gets.request().or_else(|| self.walks.request())
    }

    /// Takes the response to the last request.
    pub fn take(&mut self, response: Response) {
        self.note_sign_of_life();
        self.requests += 1;

        if response.error_status == status::AUTHORIZATION_ERROR {
            return self.stop(
                "the device denies access; let the community or user read there, at this \
                 security level",
            );
        }
        if self.gets.is_done() {
            self.walks.take(response, &mut self.findings);
        } else {
            self.gets.take(response, &mut self.findings);
        }
        self.walks.begin_bulks();

        let is_over_limit = self.requests >= MAX_REQUESTS || self.findings.bytes > MAX_BYTES;
        if is_over_limit && self.request().is_some() {
            self.stop("the device's tables do not end, or are too large; the rest is left out");
        }
    }

    /// The device has sent something, if only an SNMPv3 report.
    pub fn note_sign_of_life(&mut self) {
        self.findings.reply.has_answered = true;
    }

    /// The last request got no response. `cause` is the error, if there is no other way to ask.
    pub fn take_silence(&mut self, cause: &str) {
        // Some agents drop GETBULK, and some paths drop its large answer.
        if let Some(Request::GetBulk { .. }) = self.request() {
            self.walks.give_up_bulks();
        } else {
            self.stop(cause);
        }
    }

    /// Ends it with what it has. This cause replaces any about a single object.
    pub fn stop(&mut self, cause: &str) {
        self.gets = Gets::new(&[]);
        self.walks = Walks::new(&[]);
        self.findings.reply.error = Some(cause.into());
    }

    pub fn into_reply(self) -> Reply {
        self.findings.reply
    }
}

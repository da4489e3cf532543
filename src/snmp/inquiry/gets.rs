//! Reads a question's instances, in as few GETs as the agent takes.

use std::collections::VecDeque;

use super::findings::Findings;
use crate::{
    model::Oid,
    snmp::{Request, Response, request::can_be_asked, response::status},
};

/// The answer to this many usually fits one Ethernet frame.
const BATCH: usize = 24;

pub struct Gets {
    pending: VecDeque<Oid>,
    batch: usize,
}

impl Gets {
    /// No device has an object that cannot be asked for, so such a one is simply absent.
    pub fn new(instances: &[Oid]) -> Self {
        let askable = instances.iter().filter(|oid| can_be_asked(oid));
        Self {
            pending: askable.cloned().collect(),
            batch: BATCH,
        }
    }

    pub fn is_done(&self) -> bool {
        self.pending.is_empty()
    }

    pub fn request(&self) -> Option<Request> {
        let asked = self.pending.iter().take(self.batch);
        (!self.is_done()).then(|| Request::Get(asked.cloned().collect()))
    }

    fn asked(&self) -> usize {
        self.batch.min(self.pending.len())
    }

    pub fn take(&mut self, mut response: Response, findings: &mut Findings) {
        let asked = self.asked();

        // What an answer leaves out stays pending, and what was not asked is ignored.
        let mut unanswered = asked;
        if response.error_status == status::NO_ERROR {
            for binding in response.bindings.drain(..) {
                let mut awaited = self.pending.iter().take(unanswered);
                if let Some(at) = awaited.position(|oid| *oid == binding.oid) {
                    self.pending.remove(at);
                    unanswered -= 1;
                    findings.add(binding);
                }
            }
        }
        if unanswered < asked {
            return;
        }

        // One object fails the whole request, so the others are asked again without it.
        match response.culprit(asked) {
            Some(at) => {
                if let Some(oid) = self.pending.remove(at)
                    && let Some(fault) = response.fault()
                {
                    findings.miss(&oid, &fault);
                }
            }
            None => self.batch = asked / 2,
        }
    }
}

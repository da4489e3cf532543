//! Finds out what an engine wants to know, and brings the answer back to its thread.

use super::Core;
use crate::engine::Inquiry;

pub(super) async fn inquire(core: Core, inquiry: Inquiry) {
    match inquiry {
        Inquiry::Snmp {
            poll,
            question,
            serial,
        } => {
            let reply = core.client.ask(&poll, &question).await;
            core.call(move |thread, now| {
                if let Some(engine) = thread.deciding_engine() {
                    engine.report_reply(now, question.device, serial, &reply);
                }
            });
        }
        Inquiry::ReverseDns(address) => {
            let name = core.client.reverse_name(address).await;
            core.call(move |thread, now| {
                if let Some(engine) = thread.deciding_engine() {
                    engine.report_name(now, address, name);
                }
            });
        }
    }
}

//! Sets a trap aside in a node's local engine, and decides it later in the shared one.

use crate::{
    alerts::Arrival,
    engine::{
        Engine,
        order::{Candidate, NodeNumber, Via},
    },
    model::Moment,
    records::{Fingerprint, Logged, Remark, SpooledTrap},
};

impl Engine {
    /// Records a trap without deciding anything.
    pub fn spool(&mut self, now: Moment, arrival: Arrival, inform: Option<Fingerprint>) {
        if self.order.is_retransmission(now.tick, inform) {
            self.pass_over(now, arrival, inform, Remark::Retransmission);
            return;
        }

        let trap = SpooledTrap {
            id: self.new_id(now),
            time: now.time,
            arrival,
        };
        self.ledger.log(Logged {
            event: trap.into_stored(),
            tally: None,
            inform,
            remark: None,
        });
    }

    /// Decides a trap that `node` has spooled, as of when it arrived there.
    ///
    /// Whatever order the nodes bring their traps in, an alert ends up as the latest of them says.
    pub fn receive_spooled(&mut self, now: Moment, trap: SpooledTrap, node: NodeNumber) {
        self.admit(now.at(trap.time), trap.arrival, None, Via::Node(node));
    }

    /// Notes that `node` has spooled a trap that was decided when another node brought it.
    pub fn receive_copy(&mut self, now: Moment, copy: &SpooledTrap, node: NodeNumber) {
        if let Some(copy) = Candidate::new(now.at(copy.time), &copy.arrival, Via::Node(node)) {
            self.order.note_copy(&copy);
        }
    }
}

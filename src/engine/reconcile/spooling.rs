//! Sets a trap aside in a node's local engine, and decides it later in the shared one.

use super::NodeNumber;
use crate::{
    alerts::{Arrival, Audience, Withheld},
    engine::Engine,
    model::{Action, Event, Moment, Outcome},
    records::{Fingerprint, Logged, Record, SpooledTrap},
};

impl Engine {
    /// Records a trap without deciding anything.
    pub fn spool(&mut self, now: Moment, arrival: Arrival, inform: Option<Fingerprint>) {
        if self.informs.is_retransmission(now.tick, inform) {
            self.log_retransmission(now, arrival, inform);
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
            retransmission: false,
        });
    }

    /// Decides a trap that `node` has spooled, as of when it arrived there.
    ///
    /// Whatever order the nodes bring their traps in, an alert ends up as the latest of them says.
    pub fn receive_spooled(&mut self, now: Moment, trap: SpooledTrap, node: NodeNumber) {
        let at = now.at(trap.time);
        let Some(later) = self.order.overtaker(&trap, Some(node)) else {
            self.decide_spooled(at, trap.arrival, node);
            return;
        };

        if later.verdict().action == Action::Raise || self.order.was_told(&trap) {
            self.ignore_overtaken(at, trap.arrival);
        } else {
            // The fault came and went unheard of. It is told, and then resolved at once.
            self.decide_spooled(at, trap.arrival, node);
            self.clear_again(now, later);
        }
    }

    /// Notes that `node` has spooled a trap that was decided when another node brought it.
    pub fn receive_copy(&mut self, copy: &SpooledTrap, node: NodeNumber) {
        self.order.note_copy(copy, node);
    }

    fn decide_spooled(&mut self, at: Moment, arrival: Arrival, node: NodeNumber) {
        let earlier_records = self.ledger.pending().len();
        self.receive(at, arrival, None);

        for record in &self.ledger.pending()[earlier_records..] {
            if let Record::Event(logged) = record {
                self.order.note(&logged.event, Some(node));
            }
        }
    }

    /// Puts a trap in history, with a trail that says why it changed nothing.
    fn ignore_overtaken(&mut self, at: Moment, arrival: Arrival) {
        let event = arrival.into_event(self.new_id(at), at, Outcome::Ignored);
        self.outbox.audience(&mut self.ledger).withhold(
            &event,
            &event.reading,
            Withheld::Overtaken,
        );
        self.ledger.log(Logged {
            event,
            tally: None,
            inform: None,
            retransmission: false,
        });
    }

    /// Applies a clear again, to an alert whose raise was decided after it.
    pub(super) fn clear_again(&mut self, now: Moment, clear: Event) {
        let at = now.at(clear.time);
        self.alerts
            .clear_again(at, clear, &mut self.outbox.audience(&mut self.ledger));
        self.record_alert_changes();
    }
}

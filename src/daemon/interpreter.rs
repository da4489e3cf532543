//! The threads that take datagrams from the inbox, verify them and work out what they mean.

use std::{
    net::SocketAddr,
    sync::{
        Arc,
        atomic::Ordering::Relaxed,
        mpsc::{Receiver, SyncSender, sync_channel},
    },
};

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{
    Handle,
    core::{Accepted, Answer},
};
use crate::{
    alerts::Arrival,
    config::Config,
    listen::{Batch, Datagram},
    model::{Moment, Reading, Recent, as_ipv6},
    records::Fingerprint,
    snmp::{Notification, Received},
};

/// Bytes of readings kept for reuse, at the least: some 15,000 different traps.
const REMEMBERED_BYTES: usize = 16 << 20;
/// Traps handed to the core at once. Few enough that it stays quick to answer the console.
const CHUNK: usize = 512;
/// Lists that may be with the core at once.
const LISTS: usize = 4;

pub struct Interpreter {
    handle: Handle,
    shard: usize,
    config: Arc<Config>,
    /// A storm is mostly repeats, and a repeat needs no naming, rules or templates.
    readings: Recent<Box<[u8]>, Arc<Reading>>,
    identity: Vec<u8>,
    free_lists: (SyncSender<Vec<Accepted>>, Receiver<Vec<Accepted>>),
}

impl Interpreter {
    pub fn new(handle: Handle, shard: usize) -> Self {
        let free_lists = sync_channel(LISTS);
        // One more is in hand.
        (1..LISTS).for_each(|_| drop(free_lists.0.try_send(Vec::new())));
        let (config, readings) = (handle.config(), Recent::new(REMEMBERED_BYTES));
        Self {
            handle,
            shard,
            config,
            readings,
            identity: Vec::new(),
            free_lists,
        }
    }

    pub fn run(mut self) {
        let (mut batch, mut scratch, mut accepted) = (Batch::default(), Vec::new(), Vec::new());
        while self.handle.inbox.take(self.shard, &mut batch) {
            let config = self.handle.config();
            if !Arc::ptr_eq(&config, &self.config) {
                (self.config, self.readings) = (config.clone(), Recent::new(REMEMBERED_BYTES));
            }
            // The datagrams of one read share their instant.
            let mut read = None;
            for (datagram, bytes) in batch.iter() {
                read.take_if(|(arrived, _)| *arrived != datagram.arrived);
                let (_, at) = *read.get_or_insert_with(|| {
                    (datagram.arrived, self.handle.clock.at(datagram.arrived))
                });
                let received = self.handle.receiver.receive(
                    &config.access,
                    at.tick,
                    datagram.source.ip(),
                    bytes,
                    &mut scratch,
                );
                accepted.extend(self.interpret(at, datagram, received));
                if accepted.len() == CHUNK {
                    self.hand_on(&mut accepted);
                }
            }
            self.hand_on(&mut accepted);
            self.handle.traffic.notify_one();
        }
    }

    /// Every datagram that was not shed ends here in one of three ways, and is counted once.
    fn interpret(
        &mut self,
        at: Moment,
        datagram: &Datagram,
        received: Received,
    ) -> Option<Accepted> {
        let reply = match received {
            Received::Notification(notification) => {
                return Some(self.accept(at, datagram, notification));
            }
            Received::Probe { reply } => {
                self.handle.counts.probes.fetch_add(1, Relaxed);
                Some(reply)
            }
            Received::Rejected { rejection, reply } => {
                self.handle
                    .rejects
                    .note(at, datagram.source.ip().to_canonical(), rejection);
                reply
            }
        };
        datagram.return_path.send(datagram.source, reply?);
        None
    }

    fn accept(&mut self, at: Moment, datagram: &Datagram, notification: Notification) -> Accepted {
        let sender = datagram.source.ip().to_canonical();
        let address = as_ipv6(sender).octets();
        self.identity.clear();
        self.identity.extend_from_slice(&address);
        self.config
            .knowledge
            .write_identity(&notification, &mut self.identity);
        let reading = self
            .readings
            .visit(&self.identity[..], |known| known.clone())
            .unwrap_or_else(|| {
                let reading = Arc::new(self.config.knowledge.read(sender, &notification));
                let weight = reading.weight() + self.identity.len();
                self.readings
                    .insert_weighing(self.identity[..].into(), reading.clone(), weight);
                reading
            });
        let uptime = notification.uptime;
        let inform = notification.inform.map(|inform| {
            let fingerprint = Fingerprint {
                request: xxh3_64_with_seed(&address, inform.request_id as u64),
                content: xxh3_64_with_seed(&self.identity, uptime.unwrap_or(0).into()),
            };
            self.handle.inbox.hurry();
            Box::new((
                fingerprint,
                Answer {
                    path: datagram.return_path.clone(),
                    to: datagram.source,
                    reply: inform.reply,
                },
            ))
        });
        let source = Some(SocketAddr::new(sender, datagram.source.port()));
        Accepted {
            at,
            arrival: Arrival {
                source,
                uptime,
                reading,
            },
            inform,
        }
    }

    /// Waits while the core is behind, which leaves the shedding to the inbox.
    fn hand_on(&self, accepted: &mut Vec<Accepted>) {
        if !accepted.is_empty() {
            self.handle
                .counts
                .events
                .fetch_add(accepted.len() as u64, Relaxed);
            let (give_back, free) = &self.free_lists;
            self.handle
                .local
                .receive(std::mem::take(accepted), give_back.clone());
            *accepted = free.recv().unwrap_or_default();
        }
    }
}

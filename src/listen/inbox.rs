//! The bounded queue between the sockets and those who decode. It is where overload is shed, and it
//! sheds from whoever sends most.

use std::{
    hash::BuildHasher,
    net::{IpAddr, SocketAddr},
    sync::{
        Condvar, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use foldhash::{HashMap, fast::RandomState};

use super::ReturnPath;

/// Bytes that may wait in a queue, from anyone: some 70,000 ordinary traps.
const OPEN_ROOM: usize = 16 << 20;
/// Beyond that, each sender may add only its share, until this much more is taken too.
const RESERVE: usize = 8 << 20;
const SHARE_OF_RESERVE: usize = 16 << 10;
/// Senders whose rate is measured within one second. A flood from more is shed by the room alone.
const MEASURED_SENDERS: usize = 1 << 16;
/// What a queue keeps allocated once a storm is over.
const KEPT_DATAGRAMS: usize = 4096;

#[derive(Clone)]
pub struct Datagram {
    pub source: SocketAddr,
    pub arrived: Instant,
    pub return_path: ReturnPath,
}

#[derive(Default)]
pub struct Batch {
    /// Each with its length.
    datagrams: Vec<(Datagram, usize)>,
    bytes: Vec<u8>,
}

impl Batch {
    pub fn iter(&self) -> impl Iterator<Item = (&Datagram, &[u8])> {
        let mut rest = &self.bytes[..];
        self.datagrams.iter().map(move |(datagram, length)| {
            (datagram, rest.split_off(..*length).unwrap_or_default())
        })
    }

    fn weight(&self) -> usize {
        self.bytes.len() + self.datagrams.len() * size_of::<Datagram>()
    }

    fn clear(&mut self) {
        if self.datagrams.len() < KEPT_DATAGRAMS {
            self.datagrams.shrink_to(KEPT_DATAGRAMS);
            self.bytes.shrink_to(KEPT_DATAGRAMS * 256);
        }
        self.datagrams.clear();
        self.bytes.clear();
    }
}

#[derive(Default)]
struct Queue {
    batch: Batch,
    /// The bytes of the reserve that each sender has taken.
    reserved: HashMap<IpAddr, usize>,
    /// The second that is being measured, and each sender's datagrams in it.
    second: Option<Instant>,
    rates: HashMap<IpAddr, u32>,
    closed: bool,
}

impl Queue {
    fn admits(&mut self, sender: IpAddr, length: usize, now: Instant, rate_limit: u32) -> bool {
        if self
            .second
            .is_none_or(|start| now >= start + Duration::from_secs(1))
        {
            self.second = Some(now);
            self.rates.clear();
        }
        if self.rates.len() < MEASURED_SENDERS || self.rates.contains_key(&sender) {
            let rate = self.rates.entry(sender).or_default();
            *rate = rate.saturating_add(1);
            if *rate > rate_limit {
                return false;
            }
        }
        match self.batch.weight() {
            _ if self.closed => false,
            ..OPEN_ROOM => true,
            weight if weight >= OPEN_ROOM + RESERVE => false,
            _ => {
                let taken = self.reserved.entry(sender).or_default();
                let has_share = *taken < SHARE_OF_RESERVE;
                *taken = taken.saturating_add(length + size_of::<Datagram>());
                has_share
            }
        }
    }
}

#[derive(Default)]
struct Shard {
    queue: Mutex<Queue>,
    filled: Condvar,
}

impl Shard {
    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Counts of datagrams since the start.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Intake {
    pub datagrams: u64,
    pub shed: u64,
}

/// One queue for each decoding thread. A sender always lands in the same one, which keeps its order.
pub struct Inbox {
    shards: Vec<Shard>,
    hasher: RandomState,
    sender_rate: AtomicU32,
    datagrams: AtomicU64,
    shed: AtomicU64,
    hurried: AtomicBool,
}

impl Inbox {
    pub fn new(shards: usize, sender_rate: u32) -> Self {
        let shards = std::iter::repeat_with(Shard::default)
            .take(shards.max(1))
            .collect();
        let (hasher, datagrams, shed, hurried) = Default::default();
        Self {
            shards,
            hasher,
            sender_rate: sender_rate.into(),
            datagrams,
            shed,
            hurried,
        }
    }

    pub fn shards(&self) -> usize {
        self.shards.len()
    }

    /// The datagrams that one sender may send in a second.
    pub fn set_sender_rate(&self, rate: u32) {
        self.sender_rate.store(rate, Relaxed);
    }

    pub fn intake(&self) -> Intake {
        Intake {
            datagrams: self.datagrams.load(Relaxed),
            shed: self.shed.load(Relaxed),
        }
    }

    /// Says that senders are waiting for answers, so datagrams should not be left to gather.
    pub fn hurry(&self) {
        self.hurried.store(true, Relaxed);
    }

    pub(super) fn take_hurry(&self) -> bool {
        self.hurried.swap(false, Relaxed)
    }

    fn shard_of(&self, sender: IpAddr) -> usize {
        match self.shards.len() {
            1 => 0,
            count => self.hasher.hash_one(sender) as usize % count,
        }
    }

    /// Whether this sender's queue has room to spare, for transports that can wait.
    pub(super) fn has_room_for(&self, sender: IpAddr) -> bool {
        self.shards[self.shard_of(sender.to_canonical())]
            .lock()
            .batch
            .weight()
            < OPEN_ROOM / 2
    }

    /// Queues or sheds each datagram. No one is woken until `announce`.
    pub(super) fn push<'a>(
        &self,
        now: Instant,
        datagrams: impl Iterator<Item = (Datagram, &'a [u8])>,
    ) {
        let rate_limit = self.sender_rate.load(Relaxed);
        let mut held: Option<(usize, MutexGuard<Queue>)> = None;
        let mut intake = Intake::default();
        for (datagram, bytes) in datagrams {
            let sender = datagram.source.ip().to_canonical();
            let shard = self.shard_of(sender);
            held.take_if(|(at, _)| *at != shard);
            let (_, queue) = held.get_or_insert_with(|| (shard, self.shards[shard].lock()));
            intake.datagrams += 1;
            if queue.admits(sender, bytes.len(), now, rate_limit) {
                queue.batch.bytes.extend_from_slice(bytes);
                queue.batch.datagrams.push((datagram, bytes.len()));
            } else {
                intake.shed += 1;
            }
        }
        self.datagrams.fetch_add(intake.datagrams, Relaxed);
        self.shed.fetch_add(intake.shed, Relaxed);
    }

    pub(super) fn announce(&self) {
        self.shards
            .iter()
            .for_each(|shard| shard.filled.notify_one());
    }

    /// Waits for datagrams and swaps them into `batch`. False once the inbox is closed and empty.
    pub fn take(&self, shard: usize, batch: &mut Batch) -> bool {
        batch.clear();
        let shard = &self.shards[shard];
        let waited = shard.filled.wait_while(shard.lock(), |queue| {
            queue.batch.datagrams.is_empty() && !queue.closed
        });
        let mut queue = waited.unwrap_or_else(PoisonError::into_inner);
        std::mem::swap(batch, &mut queue.batch);
        queue.reserved.clear();
        !batch.datagrams.is_empty()
    }

    pub fn close(&self) {
        self.shards
            .iter()
            .for_each(|shard| shard.lock().closed = true);
        self.announce();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn send(inbox: &Inbox, at: Instant, host: u8, count: usize) {
        let return_path = ReturnPath::Tcp(tokio::sync::mpsc::channel(1).0);
        let source = SocketAddr::from(([192, 0, 2, host], 161));
        let datagram = (
            Datagram {
                source,
                arrived: at,
                return_path,
            },
            &[0; 1000][..],
        );
        inbox.push(at, std::iter::repeat_n(datagram, count));
    }

    #[test]
    fn a_flood_is_shed_and_a_quiet_sender_still_gets_in() {
        let (inbox, now) = (Inbox::new(1, u32::MAX), Instant::now());
        send(&inbox, now, 1, 50_000);
        send(&inbox, now, 2, 3);
        let mut batch = Batch::default();
        assert!(inbox.take(0, &mut batch));
        assert!(batch.weight() < OPEN_ROOM + RESERVE);
        assert_eq!(
            batch
                .iter()
                .filter(|(datagram, _)| datagram.source.ip() == IpAddr::from([192, 0, 2, 2]))
                .count(),
            3
        );
        assert_eq!(
            inbox.intake(),
            Intake {
                datagrams: 50_003,
                shed: 50_003 - batch.iter().count() as u64
            }
        );
    }

    #[test]
    fn the_rate_limit_is_for_each_sender_and_second() {
        let (inbox, now) = (Inbox::new(3, 10), Instant::now());
        send(&inbox, now, 1, 15);
        send(&inbox, now, 2, 10);
        send(&inbox, now + Duration::from_secs(1), 1, 10);
        assert_eq!(
            inbox.intake(),
            Intake {
                datagrams: 35,
                shed: 5
            }
        );
    }
}

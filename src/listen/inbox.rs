//! The bounded queue between the sockets and the decoding threads.
//!
//! Overload is shed here, and from the senders that send most.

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

/// The bytes that any sender may fill in a queue. That is about 70,000 ordinary traps.
const OPEN_ROOM: usize = 16 << 20;
/// The bytes beyond the open room. They keep a place for quiet senders during a flood.
const RESERVE: usize = 8 << 20;
/// How much of the reserve one sender may fill.
const SHARE_OF_RESERVE: usize = 16 << 10;
/// The most senders whose rate is measured in one second. Others are limited only by the room.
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
            // A small batch means that the storm is over, so its memory is given back.
            self.datagrams.shrink_to(KEPT_DATAGRAMS);
            self.bytes.shrink_to(KEPT_DATAGRAMS * 256);
        }
        self.datagrams.clear();
        self.bytes.clear();
    }
}

#[derive(Default)]
struct ShardQueue {
    batch: Batch,
    /// The bytes of the reserve that each sender has taken.
    reserved: HashMap<IpAddr, usize>,
    /// The second that is being measured, and each sender's datagrams in it.
    second: Option<Instant>,
    rates: HashMap<IpAddr, u32>,
    closed: bool,
}

impl ShardQueue {
    fn admits(&mut self, sender: IpAddr, length: usize, now: Instant, rate_limit: u32) -> bool {
        self.count_against_rate(sender, now, rate_limit)
            && !self.closed
            && self.claim_room(sender, length)
    }

    /// Counts a datagram, and returns whether its sender is within the rate limit.
    fn count_against_rate(&mut self, sender: IpAddr, now: Instant, rate_limit: u32) -> bool {
        if self
            .second
            .is_none_or(|start| now >= start + Duration::from_secs(1))
        {
            self.second = Some(now);
            self.rates.clear();
        }

        // Source addresses can be forged, so the table of rates has a bound.
        if self.rates.len() >= MEASURED_SENDERS && !self.rates.contains_key(&sender) {
            return true;
        }

        let rate = self.rates.entry(sender).or_default();
        *rate = rate.saturating_add(1);
        *rate <= rate_limit
    }

    /// Returns whether a datagram fits, in the open room or in its sender's share of the reserve.
    fn claim_room(&mut self, sender: IpAddr, length: usize) -> bool {
        let weight = self.batch.weight();
        if weight < OPEN_ROOM {
            return true;
        }
        if weight >= OPEN_ROOM + RESERVE {
            return false;
        }

        // The share is checked before the datagram is added, so that one of any size can get in.
        let taken = self.reserved.entry(sender).or_default();
        let has_share = *taken < SHARE_OF_RESERVE;
        *taken = taken.saturating_add(length + size_of::<Datagram>());
        has_share
    }
}

#[derive(Default)]
struct Shard {
    queue: Mutex<ShardQueue>,
    filled: Condvar,
}

impl Shard {
    fn lock(&self) -> MutexGuard<'_, ShardQueue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Counts of datagrams since the start.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Intake {
    pub datagrams: u64,
    pub shed: u64,
}

/// One queue for each decoding thread. A sender always uses the same one, so its order is kept.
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
        Self {
            shards,
            hasher: RandomState::default(),
            sender_rate: sender_rate.into(),
            datagrams: AtomicU64::new(0),
            shed: AtomicU64::new(0),
            hurried: AtomicBool::new(false),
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
        let shard = &self.shards[self.shard_of(sender.to_canonical())];
        shard.lock().batch.weight() < OPEN_ROOM / 2
    }

    /// Queues or sheds each datagram, and returns how many there were. No thread is woken until
    /// `announce`.
    pub(super) fn push<'a>(
        &self,
        now: Instant,
        datagrams: impl Iterator<Item = (Datagram, &'a [u8])>,
    ) -> usize {
        let rate_limit = self.sender_rate.load(Relaxed);
        let mut held: Option<(usize, MutexGuard<ShardQueue>)> = None;
        let mut intake = Intake::default();

        for (datagram, bytes) in datagrams {
            let sender = datagram.source.ip().to_canonical();
            let shard = self.shard_of(sender);

            // The lock is kept while datagrams go to the same shard. It is released before another
            // is taken, or two listeners could deadlock.
            if held.as_ref().is_some_and(|(at, _)| *at != shard) {
                held = None;
            }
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
        intake.datagrams as usize
    }

    /// Wakes the decoding threads.
    pub(super) fn announce(&self) {
        for shard in &self.shards {
            shard.filled.notify_one();
        }
    }

    /// Waits for datagrams and swaps them into `batch`. False once the inbox is closed and empty.
    pub fn take(&self, shard: usize, batch: &mut Batch) -> bool {
        batch.clear();

        let shard = &self.shards[shard];
        let waited = shard.filled.wait_while(shard.lock(), |queue| {
            queue.batch.datagrams.is_empty() && !queue.closed
        });
        let mut queue = waited.unwrap_or_else(PoisonError::into_inner);

        // Swapping hands the emptied buffers back, so neither side allocates again.
        std::mem::swap(batch, &mut queue.batch);
        queue.reserved.clear();
        !batch.datagrams.is_empty()
    }

    pub fn close(&self) {
        for shard in &self.shards {
            shard.lock().closed = true;
        }
        self.announce();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn send(inbox: &Inbox, at: Instant, host: u8, count: usize) {
        let return_path = ReturnPath::Tcp(crate::listen::tcp::TcpReturnPath::new().0);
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
        let inbox = Inbox::new(1, u32::MAX);
        let now = Instant::now();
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
        let inbox = Inbox::new(3, 10);
        let now = Instant::now();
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

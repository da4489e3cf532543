//! Which TCP connections are kept, and which gives way when there is no room for another.
//!
//! net-snmp's agent connects once, and never again after a close. So the connection of an
//! authorised sender is closed only to make room for another authorised sender.

use std::{
    net::IpAddr,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use foldhash::{HashMap, HashSet};
use tokio::{
    sync::mpsc,
    task::{self, AbortHandle, JoinSet},
};

use super::TcpLimits;

/// The replies that may wait for one connection. Further ones are dropped.
const QUEUED_REPLIES: usize = 1024;

/// The way back to a sender, and to what is known of its connection.
#[derive(Clone)]
pub struct TcpReturnPath {
    replies: mpsc::Sender<Vec<u8>>,
    activity: Arc<ConnectionActivity>,
}

impl TcpReturnPath {
    /// Also returns the replies, for the connection to write.
    pub fn new() -> (Self, mpsc::Receiver<Vec<u8>>) {
        let (replies, to_write) = mpsc::channel(QUEUED_REPLIES);
        let activity = ConnectionActivity(Mutex::new(Heard {
            is_authorised: false,
            quiet_since: Instant::now(),
            displaces: None,
        }));

        let path = Self {
            replies,
            activity: Arc::new(activity),
        };
        (path, to_write)
    }

    pub fn send(&self, reply: Vec<u8>) {
        let _ = self.replies.try_send(reply);
    }

    pub fn note_accepted(&self, arrived: Instant) {
        let mut heard = self.activity.lock();
        heard.is_authorised = true;
        heard.quiet_since = arrived;
        if let Some(displaced) = heard.displaces.take() {
            displaced.abort();
        }
    }

    pub(super) fn is_authorised(&self) -> bool {
        self.activity.lock().is_authorised
    }

    /// Whether a message holds a clone of this, beside the connection's reader.
    pub(super) fn has_queued_message(&self) -> bool {
        self.replies.strong_count() > 1
    }
}

/// Shared by a connection's task, its listener, and the thread that verifies its messages.
struct ConnectionActivity(Mutex<Heard>);

impl ConnectionActivity {
    fn lock(&self) -> MutexGuard<'_, Heard> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct Heard {
    is_authorised: bool,
    /// When its last accepted notification arrived, or else when it was opened.
    quiet_since: Instant,
    /// The connection that is closed once this one proves to be authorised.
    displaces: Option<AbortHandle>,
}

struct OpenConnection {
    peer: IpAddr,
    task: AbortHandle,
    activity: Arc<ConnectionActivity>,
}

#[derive(Debug)]
pub(super) struct NoRoom;

/// The open connections of one listener. Dropping this closes them.
pub(super) struct Connections {
    limits: TcpLimits,
    tasks: JoinSet<()>,
    open: HashMap<task::Id, OpenConnection>,
}

impl Connections {
    pub(super) fn new(limits: TcpLimits) -> Self {
        Self {
            limits,
            tasks: JoinSet::new(),
            open: HashMap::default(),
        }
    }

    /// Runs `serve` for a new connection, if it has a place or can take that of a quiet one.
    pub(super) fn admit<F: Future<Output = ()> + Send + 'static>(
        &mut self,
        peer: IpAddr,
        serve: impl FnOnce(TcpReturnPath, mpsc::Receiver<Vec<u8>>) -> F,
    ) -> Result<(), NoRoom> {
        self.forget_closed();
        let displaces = self.find_room(peer)?;

        let (path, replies) = TcpReturnPath::new();
        let activity = path.activity.clone();
        activity.lock().displaces = displaces;

        let task = self.tasks.spawn(serve(path, replies));
        let connection = OpenConnection {
            peer,
            task,
            activity,
        };
        self.open.insert(connection.task.id(), connection);
        Ok(())
    }

    fn forget_closed(&mut self) {
        while let Some(ended) = self.tasks.try_join_next_with_id() {
            let id = match ended {
                Ok((id, ())) => id,
                Err(error) => error.id(),
            };
            self.open.remove(&id);
        }
    }

    /// The connection that must give way to a new one from `peer`, if any must.
    fn find_room(&self, peer: IpAddr) -> Result<Option<AbortHandle>, NoRoom> {
        let own = || self.open.values().filter(|open| open.peer == peer);
        let limit = self.limits.connections;

        if own().count() >= limit.div_ceil(4) {
            self.least_missed(own()).map(Some)
        } else if self.open.len() >= limit {
            self.least_missed(self.open.values()).map(Some)
        } else {
            Ok(None)
        }
    }

    /// Of those that have been quiet for `tcp_idle`: an unauthorised one, or else the quietest.
    fn least_missed<'a>(
        &self,
        candidates: impl Iterator<Item = &'a OpenConnection>,
    ) -> Result<AbortHandle, NoRoom> {
        // Each place is promised once, which bounds the connections that have yet to prove
        // themselves.
        let mut promised = HashSet::default();
        for open in self.open.values() {
            if let Some(displaced) = &open.activity.lock().displaces {
                promised.extend([displaced.id(), open.task.id()]);
            }
        }

        let ranked = candidates
            .filter(|open| !promised.contains(&open.task.id()))
            .filter_map(|open| Some((open.rank(self.limits.idle)?, open)));
        match ranked.min_by_key(|(rank, _)| *rank) {
            Some((_, open)) => Ok(open.task.clone()),
            None => Err(NoRoom),
        }
    }
}

impl OpenConnection {
    /// The lowest gives way first. None if it has not been quiet for `idle`.
    fn rank(&self, idle: Duration) -> Option<(bool, Instant)> {
        let heard = self.activity.lock();
        (heard.quiet_since.elapsed() >= idle).then_some((heard.is_authorised, heard.quiet_since))
    }
}

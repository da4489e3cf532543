//! One thread for each UDP socket, reading in batches.

use std::{
    io::{self, IoSlice, IoSliceMut, PipeReader, PipeWriter},
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    os::fd::{AsFd, AsRawFd},
    sync::Arc,
    thread::{self, JoinHandle},
    time::{Duration, Instant, SystemTime, UNIX_EPOCH},
};

use nix::{
    libc,
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::socket::{
        ControlMessage, ControlMessageOwned, MsgFlags, MultiHeaders, RecvMsg, SockaddrStorage,
        recvmmsg, sendmsg, setsockopt, sockopt,
    },
    sys::time::TimeValLike,
};
use socket2::Socket;

use super::{Datagram, Inbox};

const BATCH: usize = 64;
/// Room for any datagram. Not a power of two, so that the slots do not share cache sets.
const SLOT: usize = (64 << 10) + 192;
/// In a storm, datagrams are left to gather this long between reads: waking the threads down the
/// line costs more than a trap does.
const LONGEST_GATHER: Duration = Duration::from_millis(5);
/// The socket buffer that the fastest sender fills in a millisecond.
const BYTES_PER_MILLI: usize = 512 << 10;
/// After an inform, whose sender waits for the answer, nothing gathers for this long.
const HURRY: Duration = Duration::from_millis(50);
/// Reads between looks at whether to stop, and all that a stop waits for under a flood.
const READS_PER_ROUND: usize = 16;
const FINAL_ROUNDS: usize = 64;

#[derive(Clone, Copy, Debug)]
pub struct UdpSettings {
    pub buffer: usize,
    /// Asks the kernel when each datagram came, which costs a little. A cluster pairs copies by
    /// that, so a node that was frozen must not take its waking for it.
    pub stamps_arrivals: bool,
}

#[derive(Clone)]
pub struct ReturnPath {
    socket: Arc<Socket>,
    /// The address that was written to, where the socket has several.
    local: Option<IpAddr>,
}

impl ReturnPath {
    pub fn send(&self, to: SocketAddr, reply: &[u8]) {
        let send = |control: &[ControlMessage]| {
            let to = SockaddrStorage::from(to);
            sendmsg(
                self.socket.as_raw_fd(),
                &[IoSlice::new(reply)],
                control,
                MsgFlags::empty(),
                Some(&to),
            )
        };
        let sent = match self.local {
            Some(IpAddr::V4(local)) => {
                let address = |bits: u32| libc::in_addr {
                    s_addr: bits.to_be(),
                };
                let info = libc::in_pktinfo {
                    ipi_ifindex: 0,
                    ipi_spec_dst: address(local.into()),
                    ipi_addr: address(0),
                };
                send(&[ControlMessage::Ipv4PacketInfo(&info)])
            }
            Some(IpAddr::V6(local)) => {
                let info = libc::in6_pktinfo {
                    ipi6_addr: libc::in6_addr {
                        s6_addr: local.octets(),
                    },
                    ipi6_ifindex: 0,
                };
                send(&[ControlMessage::Ipv6PacketInfo(&info)])
            }
            None => send(&[]),
        };
        // A broadcast or multicast address cannot be a source.
        if let Err(error) = sent.or_else(|_| send(&[])) {
            tracing::debug!("cannot answer {to}: {error}");
        }
    }
}

pub struct Listener {
    inode: u64,
    /// Closing it tells the thread to stop.
    running: PipeWriter,
    thread: JoinHandle<()>,
}

impl Listener {
    pub fn start(socket: Socket, settings: UdpSettings, inbox: Arc<Inbox>) -> io::Result<Self> {
        setsockopt(
            &socket,
            sockopt::ReceiveTimestamp,
            &settings.stamps_arrivals,
        )?;
        match socket.local_addr()?.as_socket().map(|local| local.ip()) {
            Some(IpAddr::V4(Ipv4Addr::UNSPECIFIED)) => {
                setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?
            }
            Some(IpAddr::V6(Ipv6Addr::UNSPECIFIED)) => {
                setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?
            }
            _ => {}
        }
        let granted = enlarge_buffer(&socket, settings.buffer)?;
        let gather = LONGEST_GATHER.min(Duration::from_micros(
            (granted * 1000 / BYTES_PER_MILLI) as u64,
        ));
        let inode = nix::sys::stat::fstat(&socket)?.st_ino;
        let (stop, running) = io::pipe()?;
        let read = move || read(&Arc::new(socket), &inbox, &stop, gather);
        Ok(Self {
            inode,
            running,
            thread: thread::Builder::new().name("listen".into()).spawn(read)?,
        })
    }

    pub fn inode(&self) -> u64 {
        self.inode
    }

    pub fn stop(self) {
        drop(self.running);
        if self.thread.join().is_err() {
            tracing::error!("a listening thread panicked");
        }
    }
}

/// Returns the size that the kernel granted.
fn enlarge_buffer(socket: &Socket, wanted: usize) -> io::Result<usize> {
    if setsockopt(socket, sockopt::RcvBufForce, &wanted).is_err() {
        socket.set_recv_buffer_size(wanted)?;
    }
    // Linux reports double, the other half being for its own bookkeeping.
    let granted = socket.recv_buffer_size()? / 2;
    if granted < wanted {
        tracing::info!(
            "the socket buffer is {} KiB; for heavy storms allow more with `sysctl -w net.core.rmem_max={wanted}`",
            granted >> 10
        );
    }
    Ok(granted)
}

fn read(socket: &Arc<Socket>, inbox: &Inbox, stop: &PipeReader, gather: Duration) {
    let mut slots = vec![0; BATCH * SLOT];
    let control = nix::cmsg_space!(libc::in6_pktinfo, libc::timeval);
    let mut headers = MultiHeaders::preallocate(BATCH, Some(control));
    // True if it emptied the socket.
    let mut round = || {
        let emptied = (0..READS_PER_ROUND)
            .any(|_| read_batch(socket, inbox, &mut slots, &mut headers) < BATCH);
        inbox.announce();
        emptied
    };
    let (mut last_round, mut hurried_until) = (Instant::now(), Instant::now());
    loop {
        let mut files =
            [socket.as_fd(), stop.as_fd()].map(|file| PollFd::new(file, PollFlags::POLLIN));
        if poll(&mut files, PollTimeout::NONE).is_ok() && files[1].any() == Some(true) {
            break;
        }
        let emptied = round();
        let now = Instant::now();
        if inbox.take_hurry() {
            hurried_until = now + HURRY;
        }
        let is_storm = now - last_round < gather / 2;
        if emptied && is_storm && hurried_until < now {
            thread::sleep(gather);
        }
        last_round = Instant::now();
    }
    (0..FINAL_ROUNDS).any(|_| round());
}

/// Returns how many datagrams it read.
fn read_batch(
    socket: &Arc<Socket>,
    inbox: &Inbox,
    slots: &mut [u8],
    headers: &mut MultiHeaders<SockaddrStorage>,
) -> usize {
    let mut slices: Vec<_> = slots
        .chunks_mut(SLOT)
        .map(|slot| [IoSliceMut::new(slot)])
        .collect();
    let Ok(messages) = recvmmsg(
        socket.as_raw_fd(),
        headers,
        &mut slices,
        MsgFlags::MSG_DONTWAIT,
        None,
    ) else {
        return 0;
    };
    let (mut count, now, wall_clock) = (0, Instant::now(), SystemTime::now());
    let datagrams = messages.inspect(|_| count += 1).filter_map(|message| {
        let address = message.address?;
        let ipv4 = address
            .as_sockaddr_in()
            .map(|address| SocketAddr::from(*address));
        let source = ipv4.or_else(|| {
            address
                .as_sockaddr_in6()
                .map(|address| SocketAddr::from(*address))
        })?;
        let (local, stamp) = read_control(&message);
        let waited = stamp.and_then(|stamp| wall_clock.duration_since(stamp).ok());
        let arrived = waited
            .and_then(|waited| now.checked_sub(waited))
            .unwrap_or(now);
        let return_path = super::ReturnPath::Udp(ReturnPath {
            socket: socket.clone(),
            local,
        });
        Some((
            Datagram {
                source,
                arrived,
                return_path,
            },
            message.iovs().next().unwrap_or_default(),
        ))
    });
    inbox.push(now, datagrams);
    count
}

/// The address that a datagram was written to and when it came, where the kernel was asked for them.
fn read_control(message: &RecvMsg<SockaddrStorage>) -> (Option<IpAddr>, Option<SystemTime>) {
    let (mut local, mut stamp) = (None, None);
    for control in message.cmsgs().into_iter().flatten() {
        match control {
            ControlMessageOwned::Ipv4PacketInfo(info) => {
                local = Some(Ipv4Addr::from(u32::from_be(info.ipi_spec_dst.s_addr)).into());
            }
            ControlMessageOwned::Ipv6PacketInfo(info) => {
                local = Some(info.ipi6_addr.s6_addr.into())
            }
            ControlMessageOwned::ScmTimestamp(time) => {
                let micros = u64::try_from(time.num_microseconds()).ok();
                stamp = micros.map(|micros| UNIX_EPOCH + Duration::from_micros(micros));
            }
            _ => {}
        }
    }
    (local, stamp)
}

/// The kernel's own count for these sockets. `SO_RXQ_OVFL` would tell only with the next datagram.
pub fn kernel_drops(inodes: &[u64]) -> u64 {
    const INODE_COLUMN: usize = 9;
    let drops = |line: &str| {
        let mut columns = line.split_whitespace();
        let is_ours = inodes.contains(&columns.nth(INODE_COLUMN)?.parse().ok()?);
        columns.next_back().filter(|_| is_ours)?.parse::<u64>().ok()
    };
    let tables = ["/proc/self/net/udp", "/proc/self/net/udp6"].map(std::fs::read_to_string);
    tables
        .iter()
        .flatten()
        .flat_map(|table| table.lines())
        .filter_map(drops)
        .sum()
}

//! Accepts connections, and bounds how many there are and how long each may sit unused.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use axum::{Router, http::Request};
use hyper::{
    body::Incoming,
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::watch,
    task::JoinHandle,
};

/// Leaves most of the usual 1,024 file descriptors to the store and the targets.
const MAX_CONNECTIONS: usize = 128;
/// For a request's head to arrive, which is also how long a connection is kept between requests.
const HEAD_TIME: Duration = Duration::from_secs(10);
/// For a reply to be taken, and the next request's head to arrive.
const IDLE_TIME: Duration = Duration::from_secs(60);
/// Room for the cookies that a browser sends to every port of a host.
const MAX_HEAD_BYTES: usize = 64 << 10;
/// Accepting fails when descriptors have run out, which trying again at once will not mend.
const AFTER_ACCEPT_ERROR: Duration = Duration::from_millis(100);

/// The other end of a request's connection.
#[derive(Clone, Copy)]
pub struct Peer(pub SocketAddr);

/// In the order in which connections are given up.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Use {
    IdleSince(Instant),
    BusySince(Instant),
}

struct Connection {
    task: JoinHandle<()>,
    usage: watch::Receiver<Use>,
}

pub async fn serve(listener: TcpListener, routes: Router) {
    let mut connections = Vec::<Connection>::new();
    loop {
        let Ok((stream, peer)) = listener.accept().await else {
            tokio::time::sleep(AFTER_ACCEPT_ERROR).await;
            continue;
        };
        connections.retain(|connection| !connection.task.is_finished());
        // The newcomer always gets a place, so that those who hold theirs cannot shut out /healthz.
        if connections.len() >= MAX_CONNECTIONS
            && let Some(at) =
                (0..connections.len()).min_by_key(|at| *connections[*at].usage.borrow())
        {
            let Connection { task, .. } = connections.swap_remove(at);
            task.abort();
            task.await.ok();
        }
        let (report, usage) = watch::channel(Use::IdleSince(Instant::now()));
        let task = tokio::spawn(converse(stream, Peer(peer), routes.clone(), report));
        connections.push(Connection { task, usage });
    }
}

async fn converse(stream: TcpStream, peer: Peer, routes: Router, usage: watch::Sender<Use>) {
    stream.set_nodelay(true).ok();
    let routes = TowerToHyperService::new(routes);
    let service = service_fn(|mut request: Request<Incoming>| {
        request.extensions_mut().insert(peer);
        usage.send_replace(Use::BusySince(Instant::now()));
        let (reply, usage) = (routes.call(request), usage.clone());
        async move {
            let reply = reply.await;
            usage.send_replace(Use::IdleSince(Instant::now()));
            reply
        }
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEAD_TIME)
        .max_buf_size(MAX_HEAD_BYTES)
        .serve_connection(TokioIo::new(stream), service);
    tokio::select! {
        _ = connection => {}
        () = left_idle(usage.subscribe()) => {}
    }
}

async fn left_idle(mut usage: watch::Receiver<Use>) {
    loop {
        let is_idle = matches!(*usage.borrow_and_update(), Use::IdleSince(_));
        tokio::select! {
            Ok(()) = usage.changed() => {}
            () = tokio::time::sleep(IDLE_TIME), if is_idle => return,
            else => return,
        }
    }
}

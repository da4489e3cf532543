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
/// How long a request's head may take to arrive. It also limits the pause between two requests.
const HEAD_TIME: Duration = Duration::from_secs(10);
/// How long the client has to read a reply and send the next request's head.
const IDLE_TIME: Duration = Duration::from_secs(60);
/// Room for the cookies that a browser sends to every port of a host.
const MAX_HEAD_BYTES: usize = 64 << 10;
/// Accepting fails when descriptors have run out, and an immediate retry would fail too.
const AFTER_ACCEPT_ERROR: Duration = Duration::from_millis(100);

/// The other end of a request's connection.
#[derive(Clone, Copy)]
pub struct PeerAddress(pub SocketAddr);

/// What a connection is doing. The least is closed first: idle before busy, and then oldest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Usage {
    IdleSince(Instant),
    BusySince(Instant),
}

struct Connection {
    task: JoinHandle<()>,
    usage: watch::Receiver<Usage>,
}

pub async fn serve(listener: TcpListener, routes: Router) {
    let mut connections = Vec::<Connection>::new();
    loop {
        let Ok((stream, peer)) = listener.accept().await else {
            tokio::time::sleep(AFTER_ACCEPT_ERROR).await;
            continue;
        };

        connections.retain(|connection| !connection.task.is_finished());
        // A new connection always gets a place, so that idle clients cannot shut out /healthz.
        if connections.len() >= MAX_CONNECTIONS {
            close_one(&mut connections).await;
        }

        let (report, usage) = watch::channel(Usage::IdleSince(Instant::now()));
        let task = tokio::spawn(handle_connection(
            stream,
            PeerAddress(peer),
            routes.clone(),
            report,
        ));
        connections.push(Connection { task, usage });
    }
}

/// Closes the connection that will be missed least.
async fn close_one(connections: &mut Vec<Connection>) {
    let Some(at) = (0..connections.len()).min_by_key(|at| *connections[*at].usage.borrow()) else {
        return;
    };

    // The socket is closed only when the task has ended.
    let Connection { task, .. } = connections.swap_remove(at);
    task.abort();
    task.await.ok();
}

async fn handle_connection(
    stream: TcpStream,
    peer: PeerAddress,
    routes: Router,
    usage: watch::Sender<Usage>,
) {
    stream.set_nodelay(true).ok();

    let routes = TowerToHyperService::new(routes);
    let service = service_fn(|mut request: Request<Incoming>| {
        request.extensions_mut().insert(peer);
        usage.send_replace(Usage::BusySince(Instant::now()));
        let reply = routes.call(request);
        let usage = usage.clone();
        async move {
            let reply = reply.await;
            usage.send_replace(Usage::IdleSince(Instant::now()));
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

/// Completes when the connection has been idle for too long.
async fn left_idle(mut usage: watch::Receiver<Usage>) {
    loop {
        let is_idle = matches!(*usage.borrow_and_update(), Usage::IdleSince(_));
        tokio::select! {
            Ok(()) = usage.changed() => {}
            () = tokio::time::sleep(IDLE_TIME), if is_idle => return,
            else => return,
        }
    }
}

//! Both ends of plain HTTP/1.1: a scriptable receiver, and a client for the daemon's own server.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::{SocketAddr, TcpListener, TcpStream},
    sync::{Arc, Mutex},
    thread,
    time::Instant,
};

use serde_json::Value;

use super::eventually;

type Headers = Vec<(String, String)>;

fn header<'a>(headers: &'a Headers, name: &str) -> Option<&'a str> {
    headers
        .iter()
        .find(|(known, _)| known.eq_ignore_ascii_case(name))
        .map(|(_, value)| value.as_str())
}

#[derive(Clone, Debug)]
pub struct Request {
    pub at: Instant,
    pub method: String,
    /// With its query.
    pub path: String,
    pub headers: Headers,
    pub body: String,
}

impl Request {
    pub fn header(&self, name: &str) -> Option<&str> {
        header(&self.headers, name)
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|error| panic!("{error}: {}", self.body))
    }
}

#[derive(Clone, Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: Headers,
    pub body: String,
}

impl Reply {
    pub fn new(status: u16, body: &str) -> Self {
        Self {
            status,
            headers: Vec::new(),
            body: body.into(),
        }
    }

    pub fn with_header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        header(&self.headers, name)
    }
}

type Script = Arc<dyn Fn(&Request) -> Reply + Send + Sync>;

/// Keeps each request with the status that it was answered with.
#[derive(Clone)]
pub struct Receiver {
    pub address: SocketAddr,
    script: Arc<Mutex<Script>>,
    seen: Arc<Mutex<Vec<(Request, u16)>>>,
}

impl Receiver {
    /// Answers 200 `ok` until told otherwise.
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let script: Script = Arc::new(|_| Reply::new(200, "ok"));
        let address = listener.local_addr().unwrap();
        let receiver = Self {
            address,
            script: Arc::new(script.into()),
            seen: Arc::default(),
        };

        let shared = receiver.clone();
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let receiver = shared.clone();
                stream.set_nodelay(true).ok();
                thread::spawn(move || receiver.serve(stream));
            }
        });
        receiver
    }

    /// The script may sleep, to be a slow target.
    pub fn answer(&self, script: impl Fn(&Request) -> Reply + Send + Sync + 'static) {
        *self.script.lock().unwrap() = Arc::new(script);
    }

    pub fn url(&self) -> String {
        format!("http://{}/hook", self.address)
    }

    /// A `[[target]]` that sends here. More keys can follow it.
    pub fn target(&self, name: &str, kind: &str) -> String {
        format!(
            "\n[[target]]\nname = '{name}'\ntype = '{kind}'\nurl = '{}'\n",
            self.url()
        )
    }

    /// Every request so far, taken or not.
    pub fn requests(&self) -> Vec<Request> {
        self.seen
            .lock()
            .unwrap()
            .iter()
            .map(|(request, _)| request.clone())
            .collect()
    }

    /// The requests that were answered with success.
    pub fn taken(&self) -> Vec<Request> {
        let seen = self.seen.lock().unwrap();
        seen.iter()
            .filter(|(_, status)| (200..300).contains(status))
            .map(|(request, _)| request.clone())
            .collect()
    }

    /// Waits until at least this many were taken, and returns their bodies.
    #[track_caller]
    pub fn messages(&self, at_least: usize) -> Vec<Value> {
        let taken = eventually(&format!("{at_least} messages"), || {
            Some(self.taken()).filter(|all| all.len() >= at_least)
        });
        taken.iter().map(Request::json).collect()
    }

    /// Serves one connection, which may be TLS that the caller has set up.
    pub fn serve(&self, stream: impl Read + Write) -> Option<()> {
        let mut stream = BufReader::new(stream);
        loop {
            let request = read_request(&mut stream)?;

            // The script may sleep, so it runs without the lock.
            let script = self.script.lock().unwrap().clone();
            let reply = script(&request);
            self.seen.lock().unwrap().push((request, reply.status));

            let headers = reply
                .headers
                .iter()
                .map(|(name, value)| (name.as_str(), value.as_str()));
            let text = with_head(
                &format!("HTTP/1.1 {} Answer", reply.status),
                headers,
                &reply.body,
            );
            stream.get_mut().write_all(text.as_bytes()).ok()?;
            stream.get_mut().flush().ok()?;
        }
    }
}

/// One exchange. `Host` is the address unless `headers` has one.
pub fn fetch(
    server: SocketAddr,
    method: &str,
    path: &str,
    headers: &[(&str, &str)],
    body: &str,
) -> Reply {
    let address = server.to_string();
    let mut headers = headers.to_vec();
    if !headers
        .iter()
        .any(|(name, _)| name.eq_ignore_ascii_case("host"))
    {
        headers.push(("Host", &address));
    }
    headers.push(("Connection", "close"));
    let request = with_head(&format!("{method} {path} HTTP/1.1"), headers, body);

    let mut stream = TcpStream::connect(server).unwrap();
    stream.set_read_timeout(Some(super::PATIENCE)).unwrap();
    // A server may refuse a body before it has read it all.
    stream.write_all(request.as_bytes()).ok();

    let mut stream = BufReader::new(stream);
    let (line, headers) = read_head(&mut stream).expect("an HTTP reply");
    let mut body = String::new();
    stream.read_to_string(&mut body).ok();
    Reply {
        status: line.split(' ').nth(1).unwrap().parse().unwrap(),
        headers,
        body,
    }
}

fn with_head<'a>(
    first_line: &str,
    headers: impl IntoIterator<Item = (&'a str, &'a str)>,
    body: &str,
) -> String {
    let headers: String = headers
        .into_iter()
        .map(|(name, value)| format!("{name}: {value}\r\n"))
        .collect();
    format!(
        "{first_line}\r\n{headers}Content-Length: {}\r\n\r\n{body}",
        body.len()
    )
}

fn read_request(stream: &mut impl BufRead) -> Option<Request> {
    let (line, headers) = read_head(stream)?;
    let length = header(&headers, "content-length").unwrap_or("0");
    let mut body = vec![0; length.parse().unwrap()];
    stream.read_exact(&mut body).ok()?;

    let mut words = line.split(' ');
    Some(Request {
        at: Instant::now(),
        method: words.next()?.into(),
        path: words.next()?.into(),
        headers,
        body: String::from_utf8(body).unwrap(),
    })
}

/// The first line, and the headers.
fn read_head(stream: &mut impl BufRead) -> Option<(String, Headers)> {
    let mut lines = stream
        .lines()
        .map_while(Result::ok)
        .take_while(|line| !line.is_empty());
    let first = lines.next()?;
    let headers = lines.filter_map(|line| {
        line.split_once(':')
            .map(|(name, value)| (name.into(), value.trim().into()))
    });
    Some((first, headers.collect()))
}

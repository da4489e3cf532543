//! Real NATS servers on loopback.

use std::{
    fs::{self, File},
    io::{self, Write},
    net::{TcpListener, TcpStream},
    path::PathBuf,
    process::{Child, Command},
    sync::atomic::{AtomicU8, Ordering},
};

use serde_json::Value;

use crate::support::{Home, eventually, peers};

pub struct Nats {
    program: PathBuf,
    pub home: Home,
    /// An address of its own, so that no other test can take a port while its server is down.
    pub host: String,
    /// Each server's ports: clients, routes and monitoring.
    pub ports: Vec<[u16; 3]>,
    servers: Vec<Option<Child>>,
}

impl Nats {
    /// `settings` are added to each server's config. None of them is running yet.
    pub fn new(count: usize, settings: &str) -> Self {
        Self::founded_by(count, count, settings)
    }

    /// A new cluster waits for all the servers that its routes name. Here those are the first few.
    pub fn founded_by(founders: usize, count: usize, settings: &str) -> Self {
        static NEXT_HOST: AtomicU8 = AtomicU8::new(1);
        let host = format!(
            "127.42.{}.{}",
            std::process::id() % 250,
            NEXT_HOST.fetch_add(1, Ordering::Relaxed)
        );
        let held: Vec<_> = (0..count)
            .map(|_| [0; 3].map(|_| TcpListener::bind((&*host, 0)).unwrap()))
            .collect();
        let ports: Vec<_> = held
            .iter()
            .map(|three| three.each_ref().map(|one| one.local_addr().unwrap().port()))
            .collect();
        let home = Home::new("");
        let routes: Vec<_> = ports[..founders]
            .iter()
            .map(|[_, route, _]| format!("nats://{host}:{route}"))
            .collect();
        for (at, [client, route, monitor]) in ports.iter().enumerate() {
            let cluster =
                format!("cluster {{ name: test, listen: \"{host}:{route}\", routes: {routes:?} }}");
            let config = format!(
                "server_name: n{at}\nlisten: \"{host}:{client}\"\nhttp: \"{host}:{monitor}\"\n\
                 jetstream {{ store_dir: \"n{at}\" }}\n{}\n{settings}\n",
                if count > 1 { &cluster } else { "" }
            );
            home.write(&format!("n{at}.conf"), config);
        }
        Self {
            program: peers().join("bin/nats-server"),
            home,
            host,
            servers: ports.iter().map(|_| None).collect(),
            ports,
        }
    }

    pub fn start(&mut self, at: usize) {
        let mut command = Command::new(&self.program);
        command
            .args(["-c", &format!("n{at}.conf")])
            .current_dir(self.home.path(""));
        self.servers[at] = Some(
            command
                .stderr(File::create(self.home.path(&format!("n{at}.log"))).unwrap())
                .spawn()
                .unwrap(),
        );
        eventually("NATS to listen", || {
            TcpStream::connect((&*self.host, self.ports[at][0])).ok()
        });
    }

    pub fn start_all(&mut self) {
        for at in 0..self.servers.len() {
            self.start(at);
        }
    }

    pub fn kill(&mut self, at: usize) {
        if let Some(mut server) = self.servers[at].take() {
            server.kill().ok();
            server.wait().ok();
        }
    }

    /// Each stream's place in the cluster, as server 0 has it.
    fn streams(&self) -> Vec<Value> {
        let mut monitor = TcpStream::connect((&*self.host, self.ports[0][2])).unwrap();
        monitor
            .write_all(b"GET /jsz?streams=true HTTP/1.0\r\n\r\n")
            .unwrap();
        let reply = io::read_to_string(monitor).unwrap();
        let state: Value = serde_json::from_str(reply.split_once("\r\n\r\n").unwrap().1).unwrap();
        state["account_details"][0]["stream_detail"]
            .as_array()
            .cloned()
            .unwrap_or_default()
    }

    /// How many servers have each stream.
    pub fn replicas(&self) -> Vec<usize> {
        let mut counts = Vec::new();
        for stream in self.streams() {
            // A server lists itself among the replicas only while the stream has no leader.
            let listed = stream["cluster"]["replicas"].as_array().into_iter();
            let others = listed.flatten().filter(|replica| replica["name"] != "n0");
            counts.push(1 + others.count());
        }
        counts
    }

    /// The server that leads the stream of the cluster's log.
    pub fn log_leader(&self) -> usize {
        let log = self
            .streams()
            .into_iter()
            .find(|stream| stream["name"] == "TRAPLINE_LOG");
        log.unwrap()["cluster"]["leader"].as_str().unwrap()[1..]
            .parse()
            .unwrap()
    }

    /// All that server 0 has on disk. LZ4 leaves the first occurrence of any text as it is.
    pub fn stored(&self) -> String {
        let files = walkdir::WalkDir::new(self.home.path("n0")).into_iter();
        let files: Vec<_> = files
            .filter_map(|file| fs::read(file.ok()?.path()).ok())
            .collect();
        String::from_utf8_lossy(&files.concat()).into_owned()
    }

    /// A node's `[cluster]` table. More keys can follow it.
    pub fn table(&self, node: &str) -> String {
        let urls: Vec<_> = self
            .ports
            .iter()
            .map(|[client, ..]| format!("nats://{}:{client}", self.host))
            .collect();
        format!("\n[cluster]\nnats = {urls:?}\nnode = '{node}'\n")
    }
}

impl Drop for Nats {
    fn drop(&mut self) {
        for at in 0..self.servers.len() {
            self.kill(at);
        }
    }
}

//! Real NATS servers on loopback.

use std::{
    fs::File,
    net::{TcpListener, TcpStream},
    path::PathBuf,
    process::{Child, Command},
    sync::atomic::{AtomicU8, Ordering},
};

use crate::support::{Home, eventually};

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
    pub fn new(venv: PathBuf, count: usize, settings: &str) -> Self {
        static NEXT_HOST: AtomicU8 = AtomicU8::new(1);
        let host = format!(
            "127.42.{}.{}",
            std::process::id() % 250,
            NEXT_HOST.fetch_add(1, Ordering::Relaxed)
        );
        let held: Vec<_> =
            (0..count).map(|_| [0; 3].map(|_| TcpListener::bind((&*host, 0)).unwrap())).collect();
        let ports: Vec<_> = held
            .iter()
            .map(|three| three.each_ref().map(|one| one.local_addr().unwrap().port()))
            .collect();
        let home = Home::new("");
        let routes: Vec<_> =
            ports.iter().map(|[_, route, _]| format!("nats://{host}:{route}")).collect();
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
            program: venv.join("bin/nats-server"),
            home,
            host,
            servers: ports.iter().map(|_| None).collect(),
            ports,
        }
    }

    pub fn start(&mut self, at: usize) {
        let mut command = Command::new(&self.program);
        command.args(["-c", &format!("n{at}.conf")]).current_dir(self.home.path(""));
        self.servers[at] = Some(
            command
                .stderr(File::create(self.home.path(&format!("n{at}.log"))).unwrap())
                .spawn()
                .unwrap(),
        );
        eventually("NATS to listen", || TcpStream::connect((&*self.host, self.ports[at][0])).ok());
    }

    pub fn start_all(&mut self) {
        (0..self.servers.len()).for_each(|at| self.start(at));
    }

    pub fn kill(&mut self, at: usize) {
        if let Some(mut server) = self.servers[at].take() {
            server.kill().ok();
            server.wait().ok();
        }
    }

    /// The server that leads the stream of the cluster's log, as server 0 has it.
    pub fn log_leader(&self) -> usize {
        let monitor = format!("{}:{}", self.host, self.ports[0][2]);
        let mut stream = TcpStream::connect(monitor).unwrap();
        std::io::Write::write_all(&mut stream, b"GET /jsz?streams=true HTTP/1.0\r\n\r\n").unwrap();
        let reply = std::io::read_to_string(stream).unwrap();
        let state: serde_json::Value =
            serde_json::from_str(reply.split_once("\r\n\r\n").unwrap().1).unwrap();
        let streams = state["account_details"][0]["stream_detail"].as_array().unwrap();
        let log = streams.iter().find(|stream| stream["name"] == "TRAPLINE_LOG").unwrap();
        assert_eq!(log["cluster"]["replicas"].as_array().unwrap().len(), 2, "three replicas");
        log["cluster"]["leader"].as_str().unwrap()[1..].parse().unwrap()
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
        (0..self.servers.len()).for_each(|at| self.kill(at));
    }
}

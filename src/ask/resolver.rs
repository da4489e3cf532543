//! Reverse DNS, through the system's resolver.

use std::{net::IpAddr, sync::Arc, thread, time::Duration};

use tokio::{
    sync::{Semaphore, oneshot},
    time::timeout,
};

use crate::model::{Text, clip, one_line};

const MAX_THREADS: usize = 8;
/// With the wait for a thread. The resolver's own timeouts are usually shorter.
const PATIENCE: Duration = Duration::from_secs(30);
/// From RFC 1035, as text.
const LONGEST_NAME: usize = 253;

#[derive(Clone)]
pub struct Resolver {
    threads: Arc<Semaphore>,
}

impl Resolver {
    pub fn new() -> Self {
        Self {
            threads: Arc::new(Semaphore::new(MAX_THREADS)),
        }
    }

    pub async fn name_of(&self, address: IpAddr) -> Option<Text> {
        let name = timeout(PATIENCE, self.look_up(address)).await.ok()??;
        usable(&name)
    }

    async fn look_up(&self, address: IpAddr) -> Option<String> {
        let permit = self.threads.clone().acquire_owned().await.ok()?;
        let (sender, name) = oneshot::channel();

        // The call cannot be cancelled. A runtime would wait for a thread of its own when it stops,
        // and nothing waits for this one.
        let resolve = move || {
            _ = sender.send(dns_lookup::lookup_addr(&address).ok());
            drop(permit);
        };
        let builder = thread::Builder::new().name("resolve".into());
        builder.spawn(resolve).ok()?;

        name.await.ok()?
    }
}

/// Whoever owns an address writes its PTR record, which could pose as another device's address.
fn usable(name: &str) -> Option<Text> {
    let name = name.trim().trim_end_matches('.');
    if name.is_empty() || name.parse::<IpAddr>().is_ok() {
        return None;
    }
    Some(clip(&one_line(name), LONGEST_NAME).into())
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;

    use super::*;

    #[test]
    fn a_name_is_one_line_and_no_address() {
        assert_eq!(usable("sw-1.example.net.").unwrap(), "sw-1.example.net");
        assert_eq!(usable("a\nb").unwrap(), "a b");
        assert_eq!(usable("192.0.2.7."), None);
        assert_eq!(usable("."), None);
    }

    #[tokio::test]
    async fn more_look_ups_than_threads_all_find_the_name_in_the_hosts_file() {
        let hosts = std::fs::read_to_string("/etc/hosts").unwrap();
        let mut lines = hosts.lines().map(str::split_whitespace);
        let listed = lines.find_map(|mut words| match words.next() {
            Some("127.0.0.1") => words.next(),
            _ => None,
        });
        let listed = listed.expect("/etc/hosts names 127.0.0.1");

        let resolver = Resolver::new();
        let look_ups = (0..3 * MAX_THREADS).map(|_| resolver.name_of([127, 0, 0, 1].into()));
        for name in join_all(look_ups).await {
            assert_eq!(name.as_deref(), Some(listed));
        }
    }
}

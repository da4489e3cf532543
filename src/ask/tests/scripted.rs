//! Against an agent whose every datagram the test writes.

use futures_util::future::join_all;
use rasn_smi::v2::{ObjectSyntax, SimpleSyntax};
use rasn_snmp::{
    v2::{GetRequest, Pdu, Response, VarBindValue},
    v2c::Message,
};
use tokio::net::UdpSocket;

use super::*;

const COMMUNITY: &str = "community = 's3cret'";

struct Agent {
    socket: UdpSocket,
    address: SocketAddr,
}

/// A GET, and who sent it.
#[derive(Clone)]
struct Get {
    message: Message<GetRequest>,
    from: SocketAddr,
}

impl Agent {
    async fn at(address: impl tokio::net::ToSocketAddrs) -> Self {
        let socket = UdpSocket::bind(address).await.unwrap();
        let address = socket.local_addr().unwrap();
        Self { socket, address }
    }

    async fn new() -> Self {
        Self::at("127.0.0.1:0").await
    }

    async fn receive(&self) -> Get {
        let mut buffer = [0; 1500];
        let (length, from) = self.socket.recv_from(&mut buffer).await.unwrap();
        let message = rasn::ber::decode(&buffer[..length]).unwrap();
        Get { message, from }
    }

    async fn answer(&self, get: &Get, name: &str) {
        self.send(get, &get.response(name)).await;
    }

    async fn send(&self, get: &Get, datagram: &[u8]) {
        self.socket.send_to(datagram, get.from).await.unwrap();
    }

    /// The request ids that have arrived and were not received.
    fn unread(self) -> Vec<i32> {
        let socket = self.socket.into_std().unwrap();
        let mut buffer = [0; 1500];
        let mut ids = Vec::new();
        while let Ok(length) = socket.recv(&mut buffer) {
            let message: Message<GetRequest> = rasn::ber::decode(&buffer[..length]).unwrap();
            ids.push(message.data.0.request_id);
        }
        ids
    }
}

impl Get {
    fn id(&self) -> i32 {
        self.message.data.0.request_id
    }

    fn response(&self, name: &str) -> Vec<u8> {
        let mut pdu: Pdu = self.message.data.0.clone();
        let name = SimpleSyntax::String(name.as_bytes().to_vec().into());
        pdu.variable_bindings[0].value = VarBindValue::Value(ObjectSyntax::Simple(name));

        let message = Message {
            version: self.message.version.clone(),
            community: self.message.community.clone(),
            data: Response(pdu),
        };
        rasn::ber::encode(&message).unwrap()
    }
}

async fn ask_name(client: &Client, agent: SocketAddr) -> Reply {
    let poll = poll(agent, COMMUNITY);
    client.ask(&poll, &name_question(agent)).await
}

#[tokio::test]
async fn an_answer_counts_only_from_the_address_and_for_the_id_that_were_asked() {
    let agent = Agent::new().await;
    let other_port = Agent::new().await;
    let other_host = Agent::at(("127.0.0.2", agent.address.port())).await;

    let script = async {
        let get = agent.receive().await;
        other_port.answer(&get, "other port").await;
        other_host.answer(&get, "other host").await;

        let mut other = get.clone();
        other.message.data.0.request_id ^= 1;
        agent.answer(&other, "other id").await;

        let mut other = get.clone();
        other.message.community = b"public".to_vec().into();
        agent.answer(&other, "other community").await;

        agent.send(&get, b"not SNMP").await;
        agent.answer(&get, "right").await;
    };
    let client = Client::new();
    let (reply, ()) = tokio::join!(ask_name(&client, agent.address), script);
    assert_eq!(reply, named("right"));
}

#[tokio::test]
async fn an_answer_with_a_wrong_length_is_read_and_half_a_value_is_not() {
    let agent = Agent::new().await;
    let client = Client::new();

    let too_long = async {
        let get = agent.receive().await;
        let mut response = get.response("core-1");
        response[1] += 3;
        agent.send(&get, &response).await;
    };
    let (reply, ()) = tokio::join!(ask_name(&client, agent.address), too_long);
    assert_eq!(reply, named("core-1"));

    let agent = Agent::new().await;
    let cut_short = async {
        let get = agent.receive().await;
        let response = get.response("core-12");
        agent.send(&get, &response[..response.len() - 1]).await;
    };
    let (reply, ()) = tokio::join!(ask_name(&client, agent.address), cut_short);
    assert_fails(&reply, "leaves it out");
}

#[tokio::test]
async fn a_lost_request_is_sent_again() {
    let agent = Agent::new().await;
    let script = async {
        let lost = agent.receive().await;
        let again = agent.receive().await;
        assert_eq!(again.id(), lost.id());
        agent.answer(&again, "core-1").await;
    };

    let client = Client::new();
    let (reply, ()) = tokio::join!(ask_name(&client, agent.address), script);
    assert_eq!(reply, named("core-1"));
}

#[tokio::test]
async fn a_mute_device_gets_two_datagrams_for_any_question_and_holds_up_no_other() {
    let mute = Agent::at("127.0.0.2:0").await;
    let alive = Agent::new().await;
    let client = Client::new();

    let long = Question {
        get: vec![oid(SYS_NAME); 100],
        walk: vec![oid("1.3.6.1.2.1.2.2.1.2")],
        ..name_question(mute.address)
    };
    let poll = poll(mute.address, COMMUNITY);
    let mut unanswered = std::pin::pin!(client.ask(&poll, &long));

    let answered = async {
        let script = async { alive.answer(&alive.receive().await, "core-1").await };
        tokio::join!(ask_name(&client, alive.address), script).0
    };
    tokio::select! {
        biased;
        _ = &mut unanswered => panic!("the other device had to wait"),
        reply = answered => assert_eq!(reply, named("core-1")),
    }

    let reply = unanswered.await;
    assert_fails(&reply, "check `community`");
    assert!(!reply.has_answered);
    assert_eq!(mute.unread().len(), 2);
}

#[tokio::test]
async fn questions_to_one_device_take_turns() {
    let agent = Agent::new().await;
    let client = Client::new();

    let script = async {
        // The retry comes a second later, and no other request may come before it.
        let first = agent.receive().await;
        assert_eq!(agent.receive().await.id(), first.id());
        agent.answer(&first, "core-1").await;

        for _ in 0..2 {
            let next = agent.receive().await;
            assert!(next.id().abs_diff(first.id()) > 2);
            agent.answer(&next, "core-1").await;
        }
    };
    let questions = join_all([(); 3].map(|()| ask_name(&client, agent.address)));
    let (replies, ()) = tokio::join!(questions, script);
    assert_eq!(replies, [(); 3].map(|()| named("core-1")));
}

#[tokio::test]
async fn nothing_is_sent_outside_the_networks_or_for_a_context_without_v3() {
    let agent = Agent::new().await;
    let client = Client::new();
    let question = name_question(agent.address);

    let elsewhere = poll(([127, 0, 0, 2], agent.address.port()).into(), COMMUNITY);
    assert_fails(&client.ask(&elsewhere, &question).await, "`networks`");

    let in_context = Question {
        context: Some("vlan-7".into()),
        ..question
    };
    let reply = client
        .ask(&poll(agent.address, COMMUNITY), &in_context)
        .await;
    assert_fails(&reply, "only over SNMPv3");
    assert_eq!(agent.unread(), [0; 0]);
}

/// This asks the pure check alone, so a fault in it sends nothing.
#[test]
fn an_address_that_is_not_one_devices_is_refused() {
    let cases = [
        ("fe80::7", "link-local"),
        ("169.254.0.7", "link-local"),
        ("0.0.0.0", "one device"),
        ("255.255.255.255", "one device"),
        ("ff02::1", "one device"),
    ];
    for (address, words) in cases {
        let agent = SocketAddr::new(address.parse().unwrap(), 161);
        let cause = refusal(&poll(agent, COMMUNITY), &name_question(agent)).unwrap();
        assert!(cause.contains(words), "{cause}");
    }
}

//! `trapline demo`: the real daemon, and a short story sent to it over UDP.

mod switch;

use std::{
    io::{self, Write},
    net::{Ipv4Addr, SocketAddr, UdpSocket},
    sync::atomic::Ordering::Relaxed,
    time::Duration,
};

use self::switch::{DESK_PORT, Link, Switch, UPLINK};
use super::{CommandResult, run::serve};
use crate::{
    config::{ConfigSource, Flags, Origin},
    daemon::Handle,
    engine::Engine,
    http::contact,
    listen::{Endpoint, Transport},
    model::Id,
    snmp::{Outgoing, encode_v2c},
};

const PORT: u16 = 1162;
/// The pause after each scene, which lets a person follow the output.
const SCENE_PAUSE: Duration = Duration::from_millis(250);
/// The longest wait for the daemon to notice a change of the uplink.
const MAX_PAUSES: usize = 80;

const STACK: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 10);
const FLOOR: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 20);
const ROUTER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 30);
const UPS: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 40);
const BALANCER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 50);

/// One device sends one trap a number of times.
struct Scene {
    device: Ipv4Addr,
    times: usize,
    trap: &'static str,
    /// Each object's name and value.
    objects: &'static [(&'static str, &'static str)],
}

const STORY: &[Scene] = &[
    Scene {
        device: STACK,
        times: 3,
        trap: "hpStackTopoChange",
        objects: &[("hpStackTopology", "chain")],
    },
    Scene {
        device: STACK,
        times: 3,
        trap: "hpStackTopoChange",
        objects: &[("hpStackTopology", "ring")],
    },
    Scene {
        device: FLOOR,
        times: 1,
        trap: "hpnicfpsePDChangeNotification",
        objects: &[("pethPsePortDetectionStatus.1.12", "deliveringPower")],
    },
    Scene {
        device: FLOOR,
        times: 1,
        trap: "hpnicfpsePDChangeNotification",
        objects: &[("pethPsePortDetectionStatus.1.12", "searching")],
    },
    Scene {
        device: FLOOR,
        times: 20,
        trap: "hpnicfPOEFanErrorNotification",
        objects: &[
            ("hpnicfPOEAlarmModuleInfoIndex.2", "2"),
            ("hpnicfPOEModuleFanError.2", "alarm"),
        ],
    },
    Scene {
        device: FLOOR,
        times: 1,
        trap: "hpnicfPOEFanErrorNotification",
        objects: &[
            ("hpnicfPOEAlarmModuleInfoIndex.2", "2"),
            ("hpnicfPOEModuleFanError.2", "normal"),
        ],
    },
    Scene {
        device: ROUTER,
        times: 5,
        trap: "HP-SN-TRAP-MIB::snTrapTemperatureWarning",
        objects: &[(
            "snAgGblTrapMessage",
            "Temperature 61.0 C, warning level 60.0 C",
        )],
    },
    Scene {
        device: ROUTER,
        times: 5,
        trap: "HP-SN-TRAP-MIB::snTrapTemperatureWarning",
        objects: &[(
            "snAgGblTrapMessage",
            "Temperature 62.5 C, warning level 60.0 C",
        )],
    },
    Scene {
        device: UPS,
        times: 3,
        trap: "PowerNet-MIB::upsOnBattery",
        objects: &[],
    },
    Scene {
        device: UPS,
        times: 1,
        trap: "PowerNet-MIB::powerRestored",
        objects: &[],
    },
    // No pack knows this vendor, so the verdict is inferred.
    Scene {
        device: BALANCER,
        times: 2,
        trap: "F5-BIGIP-COMMON-MIB::bigipNodeDown",
        objects: &[("bigipNotifyObjNode", "web-1")],
    },
];

/// See it work: play stack, PoE, fan, temperature, UPS and link traps at a throw-away daemon
///
/// It then stays up, so that you can send traps of your own and look at the console.
#[derive(clap::Args)]
pub struct DemoArgs {
    /// The UDP address to listen on [default: 127.0.0.1:1162, or any free port]
    #[arg(long, value_name = "ADDR")]
    listen: Option<SocketAddr>,
    /// Serve the console here [default: 127.0.0.1:9162, or any free port]
    #[arg(long, value_name = "ADDR")]
    http: Option<SocketAddr>,
}

pub fn run(args: DemoArgs) -> CommandResult {
    let state = tempfile::Builder::new()
        .prefix("trapline-demo-")
        .tempdir()?;

    let endpoint = Endpoint {
        transport: Transport::Udp,
        address: args.listen.unwrap_or_else(default_address),
    };
    let flags = Flags {
        listen: vec![endpoint],
        state_dir: Some(state.path().into()),
        http: args.http,
        ..Flags::default()
    };
    let switch = Switch::start()?;
    let config = format!("{}port = {}\n", include_str!("demo.toml"), switch.port);
    let origin = Origin {
        source: ConfigSource::Text(config),
        flags,
    };

    serve(origin, async |daemon, http| {
        play(daemon, http, &switch).await
    })
}

/// The usual port on loopback, or any free port if that one is taken.
fn default_address() -> SocketAddr {
    let is_free = UdpSocket::bind((Ipv4Addr::LOCALHOST, PORT)).is_ok();
    let port = if is_free { PORT } else { 0 };
    (Ipv4Addr::LOCALHOST, port).into()
}

async fn play(daemon: &Handle, http: SocketAddr, switch: &Switch) -> CommandResult {
    let mut address = daemon.endpoints[0].address;
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    let mut sender = Sender {
        daemon,
        socket: UdpSocket::bind((address.ip(), 0))?,
        to: address,
        request_id: 0,
    };

    // The links come first, since an alert is not checked in its first seconds.
    take_links_down(&mut sender, switch).await?;
    for scene in STORY {
        for _ in 0..scene.times {
            sender.send(scene.device, scene.trap, scene.objects)?;
        }
        tokio::time::sleep(SCENE_PAUSE).await;
    }

    // No linkUp is sent, as if it were lost.
    switch.set_link(UPLINK, Link::Up);
    await_uplink(daemon, Link::Up).await?;

    // An empty change returns after a commit, which is when sends start. Waiting for those sends
    // makes the counts final, and puts the summary below the last message.
    daemon.core.change(|_, _| ()).await?;
    daemon.core.quiet().await;

    print_summary(daemon, address, http).await
}

/// Two bare linkDowns from the switch that can be asked.
async fn take_links_down(sender: &mut Sender<'_>, switch: &Switch) -> CommandResult {
    let daemon = sender.daemon;
    // It was asked at the start. This only makes sure that a slow machine has got that far.
    daemon.ask_device(switch::ADDRESS.into()).await?;

    for index in [DESK_PORT, UPLINK] {
        switch.set_link(index, Link::Down);
        let name = format!("ifIndex.{index}");
        sender.send(switch::ADDRESS, "linkDown", &[(&name, &index.to_string())])?;
        tokio::time::sleep(SCENE_PAUSE).await;
    }
    await_uplink(daemon, Link::Down).await
}

/// Waits until the daemon takes the uplink to be in this state. It gives up in the end, since
/// someone may have sent traps of their own.
async fn await_uplink(daemon: &Handle, link: Link) -> CommandResult {
    let believed = |engine: &Engine, _| {
        let key = format!("link/{UPLINK}");
        let mut open = engine.alerts().open().before(Id(u64::MAX));
        if open.any(|alert| alert.raise.verdict().key == key) {
            Link::Down
        } else {
            Link::Up
        }
    };

    for _ in 0..MAX_PAUSES {
        if daemon.core.ask(believed).await? == link {
            break;
        }
        tokio::time::sleep(SCENE_PAUSE).await;
    }
    Ok(())
}

/// Speaks for every device of the story.
struct Sender<'a> {
    daemon: &'a Handle,
    socket: UdpSocket,
    to: SocketAddr,
    request_id: i32,
}

impl Sender<'_> {
    fn send(&mut self, device: Ipv4Addr, trap: &str, objects: &[(&str, &str)]) -> CommandResult {
        let (oid, bindings) = self.daemon.config().catalog().compose(trap, objects)?;
        let trap = Outgoing {
            oid,
            bindings,
            agent_address: Some(device.into()),
            ..Outgoing::default()
        };

        self.request_id += 1;
        let datagram = encode_v2c("public", self.request_id, &trap);
        self.socket.send_to(&datagram, self.to)?;
        Ok(())
    }
}

async fn print_summary(daemon: &Handle, address: SocketAddr, http: SocketAddr) -> CommandResult {
    let traps = daemon.counts.events.load(Relaxed);
    let messages = daemon
        .core
        .ask(|engine, _| engine.outbox().targets()[0].delivered)
        .await?;

    // The token is safe to put in the link. A browser never sends a URL's fragment, and the token
    // is deleted with the demo's state.
    let token = contact::read_token(daemon.folder.path())?;
    let console = format!(
        "http://{}/#token={}",
        contact::reachable(http),
        token.expose()
    );

    writeln!(
        io::stdout(),
        "\n{traps} traps became {messages} messages. The console is at {console}\n\
         Send one of your own from another terminal, or press Ctrl-C to stop:\n\n  \
         snmptrap -v 2c -c public {address} '' 1.3.6.1.6.3.1.1.5.3 1.3.6.1.2.1.2.2.1.1.7 i 7\n  \
         trapline send {address} linkUp ifIndex.7=7\n"
    )?;
    Ok(())
}

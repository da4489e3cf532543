//! `trapline demo`: the real daemon, and a short story sent to it over UDP.

use std::{
    io::{self, Write},
    net::{Ipv4Addr, SocketAddr, UdpSocket},
    sync::atomic::Ordering::Relaxed,
    time::Duration,
};

use super::{CommandResult, run::serve};
use crate::{
    config::{ConfigSource, Flags, Origin},
    daemon::Handle,
    http::contact,
    listen::{Endpoint, Transport},
    snmp::{Outgoing, encode_v2c},
};

const PORT: u16 = 1162;
/// The pause after each scene, which lets a person follow the output.
const SCENE_PAUSE: Duration = Duration::from_millis(250);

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

/// See it work: play stack, PoE, fan, temperature and UPS traps at a throw-away daemon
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
    let origin = Origin {
        source: ConfigSource::Text(include_str!("demo.toml")),
        flags,
    };

    serve(origin, play)
}

/// The usual port on loopback, or any free port if that one is taken.
fn default_address() -> SocketAddr {
    let is_free = UdpSocket::bind((Ipv4Addr::LOCALHOST, PORT)).is_ok();
    let port = if is_free { PORT } else { 0 };
    (Ipv4Addr::LOCALHOST, port).into()
}

async fn play(daemon: &Handle, http: SocketAddr) -> CommandResult {
    let mut address = daemon.endpoints[0].address;
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    send_story(daemon, address).await?;

    // An empty change returns after a commit, which is when sends start. Waiting for those sends
    // makes the counts final, and puts the summary below the last message.
    daemon.core.change(|_, _| ()).await?;
    daemon.core.quiet().await;

    print_summary(daemon, address, http).await
}

async fn send_story(daemon: &Handle, address: SocketAddr) -> CommandResult {
    let socket = UdpSocket::bind((address.ip(), 0))?;
    let config = daemon.config();
    let mut request_id = 0;
    for scene in STORY {
        let (oid, bindings) = config.catalog().compose(scene.trap, scene.objects)?;
        let trap = Outgoing {
            oid,
            bindings,
            agent_address: Some(scene.device.into()),
            ..Outgoing::default()
        };

        for _ in 0..scene.times {
            request_id += 1;
            socket.send_to(&encode_v2c("public", request_id, &trap), address)?;
        }
        tokio::time::sleep(SCENE_PAUSE).await;
    }
    Ok(())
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

//! `trapline demo`: the real daemon, and a short story sent to it over UDP.

use std::{
    io::{self, Write},
    net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket},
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
/// Slow enough to follow.
const BEAT: Duration = Duration::from_millis(250);

const STACK: u8 = 10;
const FLOOR: u8 = 20;
const ROUTER: u8 = 30;

/// The last byte of the device's address, how often it sends the trap, the trap and its objects.
type Scene = (
    u8,
    usize,
    &'static str,
    &'static [(&'static str, &'static str)],
);

const STORY: &[Scene] = &[
    (
        STACK,
        3,
        "hpStackTopoChange",
        &[("hpStackTopology", "chain")],
    ),
    (
        STACK,
        3,
        "hpStackTopoChange",
        &[("hpStackTopology", "ring")],
    ),
    (
        FLOOR,
        1,
        "hpnicfpsePDChangeNotification",
        &[("pethPsePortDetectionStatus.1.12", "deliveringPower")],
    ),
    (
        FLOOR,
        1,
        "hpnicfpsePDChangeNotification",
        &[("pethPsePortDetectionStatus.1.12", "searching")],
    ),
    (
        FLOOR,
        20,
        "hpnicfPOEFanErrorNotification",
        &[
            ("hpnicfPOEAlarmModuleInfoIndex.2", "2"),
            ("hpnicfPOEModuleFanError.2", "alarm"),
        ],
    ),
    (
        FLOOR,
        1,
        "hpnicfPOEFanErrorNotification",
        &[
            ("hpnicfPOEAlarmModuleInfoIndex.2", "2"),
            ("hpnicfPOEModuleFanError.2", "normal"),
        ],
    ),
    (
        ROUTER,
        5,
        "HP-SN-TRAP-MIB::snTrapTemperatureWarning",
        &[(
            "snAgGblTrapMessage",
            "Temperature 61.0 C, warning level 60.0 C",
        )],
    ),
    (
        ROUTER,
        5,
        "HP-SN-TRAP-MIB::snTrapTemperatureWarning",
        &[(
            "snAgGblTrapMessage",
            "Temperature 62.5 C, warning level 60.0 C",
        )],
    ),
];

/// See it work: play stack, PoE, fan and temperature traps at a throw-away daemon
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
    let address = args.listen.unwrap_or_else(|| {
        let is_free = UdpSocket::bind((Ipv4Addr::LOCALHOST, PORT)).is_ok();
        (Ipv4Addr::LOCALHOST, if is_free { PORT } else { 0 }).into()
    });
    let listen = vec![Endpoint {
        transport: Transport::Udp,
        address,
    }];
    let flags = Flags {
        listen,
        state_dir: Some(state.path().into()),
        http: args.http,
        ..Flags::default()
    };
    serve(
        Origin {
            source: ConfigSource::Text(include_str!("demo.toml")),
            flags,
        },
        play,
    )
}

async fn play(daemon: &Handle, http: SocketAddr) -> CommandResult {
    let mut address = daemon.endpoints[0].address;
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    let socket = UdpSocket::bind((address.ip(), 0))?;
    let config = daemon.config();
    let mut sent = 0;
    for (host, times, trap, objects) in STORY {
        let (oid, bindings) = config.catalog().compose(trap, objects)?;
        let agent_address = Some(IpAddr::from([192, 0, 2, *host]));
        let trap = Outgoing {
            oid,
            bindings,
            agent_address,
            ..Outgoing::default()
        };
        for _ in 0..*times {
            sent += 1;
            socket.send_to(&encode_v2c("public", sent, &trap), address)?;
        }
        tokio::time::sleep(BEAT).await;
    }

    daemon.core.change(|_, _| ()).await?;
    daemon.core.quiet().await;
    let traps = daemon.counts.events.load(Relaxed);
    let messages = daemon
        .core
        .ask(|engine, _| engine.outbox().targets()[0].delivered)
        .await?;
    // Browsers keep a fragment to themselves, and this token goes with the demo's state.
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

"""Sends linkDown, linkUp and linkDown as informs with pysnmp, each without waiting for the last.

usage: pysnmp_informs.py PORT

pysnmp gives each retry a new request id.
"""

import asyncio
import sys

from pysnmp.hlapi.v3arch import asyncio as snmp

LINK_DOWN: str = "1.3.6.1.6.3.1.1.5.3"
LINK_UP: str = "1.3.6.1.6.3.1.1.5.4"


async def inform(engine: snmp.SnmpEngine, port: int, trap: str, uptime: int) -> None:
    target = await snmp.UdpTransportTarget.create(("127.0.0.1", port), timeout=2, retries=30)
    notification = snmp.NotificationType(snmp.ObjectIdentity(trap)).add_varbinds(
        ("1.3.6.1.2.1.1.3.0", snmp.TimeTicks(uptime)),
        ("1.3.6.1.2.1.2.2.1.1.3", snmp.Integer(3)),
    )
    error, status, _, _ = await snmp.send_notification(
        engine, snmp.CommunityData("public"), target, snmp.ContextData(), "inform", notification
    )
    if error or status:
        sys.exit(f"{trap}: {error or status}")


async def main(port: int) -> None:
    engine = snmp.SnmpEngine()
    sends: list[asyncio.Task[None]] = []
    for step, trap in enumerate([LINK_DOWN, LINK_UP, LINK_DOWN]):
        sends.append(asyncio.create_task(inform(engine, port, trap, 900_000 + 20 * step)))
        await asyncio.sleep(0.2)
    await asyncio.gather(*sends)
    engine.close_dispatcher()


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1])))

"""Sends one SNMPv3 linkDown with pysnmp for each user named on the command line.

usage: pysnmp_send.py PORT AUTH_PASSWORD PRIVACY_PASSWORD (trap|inform)/AUTH/PRIVACY...

The user's name is AUTH/PRIVACY, in Trapline's spelling. The trap's ifIndex is its place in the list.
"""

import asyncio
import sys

from pysnmp.hlapi.v3arch import asyncio as snmp

AUTH: dict[str, tuple[int, ...]] = {
    "md5": snmp.USM_AUTH_HMAC96_MD5,
    "sha1": snmp.USM_AUTH_HMAC96_SHA,
    "sha224": snmp.USM_AUTH_HMAC128_SHA224,
    "sha256": snmp.USM_AUTH_HMAC192_SHA256,
    "sha384": snmp.USM_AUTH_HMAC256_SHA384,
    "sha512": snmp.USM_AUTH_HMAC384_SHA512,
}
PRIVACY: dict[str, tuple[int, ...]] = {
    "des": snmp.USM_PRIV_CBC56_DES,
    "3des": snmp.USM_PRIV_CBC168_3DES,
    "aes128": snmp.USM_PRIV_CFB128_AES,
    "aes192": snmp.USM_PRIV_CFB192_AES_BLUMENTHAL,
    "aes256": snmp.USM_PRIV_CFB256_AES_BLUMENTHAL,
    "aes192-cisco": snmp.USM_PRIV_CFB192_AES,
    "aes256-cisco": snmp.USM_PRIV_CFB256_AES,
}
LINK_DOWN: str = "1.3.6.1.6.3.1.1.5.3"
IF_INDEX: str = "1.3.6.1.2.1.2.2.1.1"


async def main(port: str, auth_password: str, privacy_password: str, *jobs: str) -> None:
    engine = snmp.SnmpEngine()
    for index, job in enumerate(jobs):
        kind, auth, privacy = job.split("/")
        # Without a tag of its own, a target would go on using the first user that it had.
        target = await snmp.UdpTransportTarget.create(
            ("127.0.0.1", int(port)), timeout=60, retries=0, tagList=f"job{index}"
        )
        user = snmp.UsmUserData(
            f"{auth}/{privacy}", auth_password, privacy_password, AUTH[auth], PRIVACY[privacy]
        )
        notification = snmp.NotificationType(snmp.ObjectIdentity(LINK_DOWN)).add_varbinds(
            (f"{IF_INDEX}.{index}", snmp.Integer(index))
        )
        error, status, _, _ = await snmp.send_notification(
            engine, user, target, snmp.ContextData(), kind, notification
        )
        if error or status:
            sys.exit(f"{job}: {error or status}")
    engine.close_dispatcher()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))

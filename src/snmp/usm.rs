//! Decides on an SNMPv3 message: who sent it, whether it is in time, and what to answer.

use std::{
    net::IpAddr,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU32, Ordering},
    },
};

use super::{
    Access, Binding, Inform, LocalEngine, Notification, Received, RejectReason, Rejection, User,
    Value,
    access::Account,
    ber::tag,
    encode,
    engines::{Clock, Engines},
    pdu::Pdu,
    user::{Keys, Level},
    v3::{self, Complaint, Context, Envelope, Heading, Sealer},
};
use crate::model::{Keyword, Tick, Version};

/// A reply is as long as its inform, but for a byte or two in each of a few header numbers.
const HEADER_GROWTH: usize = 8;

pub struct Usm {
    pub local: LocalEngine,
    engines: Mutex<Engines>,
    sealer: Sealer,
    /// The usmStats counters, which reports carry.
    complaints: [AtomicU32; Complaint::ALL.len()],
}

impl Usm {
    pub fn new(local: LocalEngine, max_engines: usize) -> Self {
        let engines = Mutex::new(Engines::new(max_engines));
        Self {
            local,
            engines,
            sealer: Sealer::new(),
            complaints: Default::default(),
        }
    }

    pub fn engines(&self) -> MutexGuard<'_, Engines> {
        self.engines.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn receive<'a>(
        &self,
        access: &'a Access,
        now: Tick,
        source: IpAddr,
        datagram: &'a [u8],
        scratch: &'a mut Vec<u8>,
    ) -> Received<'a> {
        match Envelope::read(datagram) {
            Ok(envelope) => Exchange {
                usm: self,
                now,
                envelope,
            }
            .run(access, source, scratch),
            Err(rejection) => rejection.into(),
        }
    }
}

/// A user whose keys open the message.
struct Sender<'a> {
    account: &'a Account,
    keys: Option<Arc<Keys>>,
    /// The scoped PDU, unless it was decrypted into the scratch buffer.
    cleartext: Option<&'a [u8]>,
}

/// How far a user's keys got. Of the users that share a name, the one that got farthest is reported.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Failure {
    Level,
    Digest,
    Decryption,
}

/// One message on its way to a verdict.
struct Exchange<'u, 'a> {
    usm: &'u Usm,
    now: Tick,
    envelope: Envelope<'a>,
}

impl<'a> Exchange<'_, 'a> {
    fn run(&self, access: &'a Access, source: IpAddr, scratch: &'a mut Vec<u8>) -> Received<'a> {
        let heading = self.envelope.heading;
        if self.is_discovery() {
            if !access.has_user_at(source) {
                let detail = "SNMPv3 discovery, but no [[snmp.user]] may send from this address";
                return Rejection::new(RejectReason::UnknownUser, detail).into();
            }
            let reply = self.report(Complaint::UnknownEngineId, self.cleartext_pdu(), None);
            return Received::Probe { reply };
        }
        let sender = match self.identify(access, source, scratch) {
            Ok(sender) => sender,
            Err((complaint, rejection)) => {
                // Only an inform's sender waits for a report, and informs name our engine.
                let reply = (heading.reportable && self.is_addressed_to_us())
                    .then(|| self.report(complaint, self.cleartext_pdu(), None));
                return Received::Rejected { rejection, reply };
            }
        };
        let scoped = sender.cleartext.unwrap_or(scratch);
        match v3::read_scoped(scoped, heading.level == Level::Encrypted) {
            Some((_, pdu)) if pdu.is_trap() => self.trap(&sender, pdu),
            Some((context, pdu)) if asks_for_answer(&pdu) => self.inform(&sender, context, pdu),
            Some((_, pdu)) => Rejection::not_a_notification(pdu.tag).into(),
            None => self
                .rejection(RejectReason::Malformed, "the message holds no PDU")
                .into(),
        }
    }

    fn is_addressed_to_us(&self) -> bool {
        self.envelope.heading.engine_id == self.usm.local.id
    }

    fn cleartext_pdu(&self) -> Option<Pdu<'a>> {
        let readable = self.envelope.heading.level != Level::Encrypted;
        let payload = readable.then(|| self.envelope.unverified_payload())?;
        v3::read_scoped(payload, false).map(|(_, pdu)| pdu)
    }

    /// The first round of RFC 3414, section 4: a request that does not know our engine ID.
    fn is_discovery(&self) -> bool {
        let heading = self.envelope.heading;
        heading.level == Level::Open
            && !self.is_addressed_to_us()
            && self.cleartext_pdu().is_some_and(|pdu| {
                asks_for_answer(&pdu) && (heading.engine_id.is_empty() || pdu.list.is_empty())
            })
    }

    /// The second round: a signed request that does not know our clock.
    fn is_time_sync(&self) -> bool {
        self.is_addressed_to_us() && self.envelope.heading.clock == Clock::default()
    }

    fn identify(
        &self,
        access: &'a Access,
        source: IpAddr,
        scratch: &mut Vec<u8>,
    ) -> Result<Sender<'a>, (Complaint, Rejection)> {
        let Heading {
            user, engine_id, ..
        } = self.envelope.heading;
        let accounts = access.accounts(user, source, engine_id);
        let mut farthest: Option<(Failure, &User)> = None;
        for account in accounts.map_err(|rejection| (Complaint::UnknownUser, rejection))? {
            match self.open(account, scratch) {
                Ok(sender) => return Ok(sender),
                Err(failure) if farthest.is_some_and(|(best, _)| best >= failure) => {}
                Err(failure) => farthest = Some((failure, &account.user)),
            }
        }
        let (failure, user) = farthest.expect("there is at least one account");
        Err(self.explain(failure, user))
    }

    fn open(&self, account: &'a Account, scratch: &mut Vec<u8>) -> Result<Sender<'a>, Failure> {
        let (user, level) = (&account.user, self.envelope.heading.level);
        // A sender may ask the time without encrypting. That is answered, but is never an event.
        let asks_time = || {
            (level, user.level()) == (Level::Signed, Level::Encrypted)
                && self.is_time_sync()
                && self
                    .cleartext_pdu()
                    .is_some_and(|pdu| asks_for_answer(&pdu))
        };
        if level != user.level() && !asks_time() {
            return Err(Failure::Level);
        }
        if level == Level::Open {
            let cleartext = Some(self.envelope.unverified_payload());
            return Ok(Sender {
                account,
                keys: None,
                cleartext,
            });
        }
        let (keys, payload) = self.authenticate(user).ok_or(Failure::Digest)?;
        if level == Level::Signed {
            return Ok(Sender {
                account,
                keys: Some(keys),
                cleartext: Some(payload),
            });
        }
        let plain = keys
            .privacy
            .as_ref()
            .and_then(|key| self.envelope.decrypt(key, payload));
        scratch.clear();
        scratch.extend_from_slice(&plain.ok_or(Failure::Decryption)?);
        Ok(Sender {
            account,
            keys: Some(keys),
            cleartext: None,
        })
    }

    /// The user's keys for this engine and the payload that they vouch for, if the digest is right.
    fn authenticate(&self, user: &User) -> Option<(Arc<Keys>, &'a [u8])> {
        let engine_id = self.envelope.heading.engine_id;
        let cached = self.usm.engines().keys(engine_id, user.fingerprint);
        if let Some(keys) = cached {
            return self
                .envelope
                .verified_payload(&keys.auth)
                .map(|payload| (keys, payload));
        }
        let auth = user.auth_key(engine_id)?;
        let payload = self.envelope.verified_payload(&auth)?;
        let keys = Arc::new(Keys {
            auth,
            privacy: user.privacy_key(engine_id),
        });
        self.usm
            .engines()
            .keep_keys(engine_id, user.fingerprint, Arc::clone(&keys));
        Some((keys, payload))
    }

    fn trap(&self, sender: &Sender<'a>, pdu: Pdu<'a>) -> Received<'a> {
        let Heading {
            engine_id,
            clock,
            level,
            ..
        } = self.envelope.heading;
        let timed = level != Level::Open && !sender.account.allow_replay;
        let observed = timed.then(|| self.usm.engines().observe(engine_id, clock, self.now));
        if let Some(Err(expected)) = observed {
            let detail = format!(
                "engine {} sent boots {} and time {}, but had reached boots {} and time {}: \
                 a replay, two devices with one engine ID, or a device that restarts without \
                 counting it; for such a device set `allow_replay = true`",
                hex::encode(engine_id),
                clock.boots,
                clock.time,
                expected.boots,
                expected.time,
            );
            return self
                .rejection(RejectReason::NotInTimeWindow, &detail)
                .into();
        }
        Received::Notification(self.notification(sender, pdu))
    }

    fn inform(&self, sender: &Sender<'a>, context: Context, pdu: Pdu<'a>) -> Received<'a> {
        let (heading, keys) = (self.envelope.heading, sender.keys.as_deref());
        if !self.is_addressed_to_us() {
            let detail = format!(
                "the inform is for engine {}, but this is engine {}: \
                 set that as the remote engine ID on the device",
                hex::encode(heading.engine_id),
                hex::encode(&self.usm.local.id),
            );
            let rejection = self.rejection(RejectReason::UnknownEngineId, &detail);
            let reply = Some(self.report(Complaint::UnknownEngineId, Some(pdu), None));
            return Received::Rejected { rejection, reply };
        }
        let ours = self.usm.local.clock(self.now);
        let in_time = heading.level == Level::Open
            || sender.account.allow_replay
            || ours.admits(heading.clock);
        if !in_time || heading.level < sender.account.user.level() {
            let reply = self.report(Complaint::NotInTimeWindow, Some(pdu), keys);
            if self.is_time_sync() {
                return Received::Probe { reply };
            }
            let detail = format!(
                "the inform has boots {} and time {}, but this engine is at boots {} and time {}: \
                 normal once after a restart, as the sender is told and sends again",
                heading.clock.boots, heading.clock.time, ours.boots, ours.time,
            );
            let rejection = self.rejection(RejectReason::NotInTimeWindow, &detail);
            return Received::Rejected {
                rejection,
                reply: Some(reply),
            };
        }
        let answer = Heading {
            reportable: false,
            clock: ours,
            ..heading
        };
        let limit = self
            .envelope
            .max_size
            .min(self.envelope.size() + HEADER_GROWTH);
        let seal = |pdu: Vec<u8>| self.usm.sealer.seal(answer, keys, context, &pdu);
        let reply = encode::acknowledgement(&pdu, limit, seal);
        if pdu.list.is_empty() {
            return Received::Probe { reply };
        }
        let mut notification = self.notification(sender, pdu);
        notification.inform = Some(Inform {
            request_id: pdu.request_id(),
            reply,
        });
        Received::Notification(notification)
    }

    fn notification(&self, sender: &Sender<'a>, pdu: Pdu<'a>) -> Notification<'a> {
        let mut notification = Notification::new(Version::V3, pdu, self.envelope.quirks);
        notification.user = Some(&sender.account.user.name);
        notification
    }

    /// A report, which is signed if `keys` are given.
    fn report(&self, complaint: Complaint, request: Option<Pdu>, keys: Option<&Keys>) -> Vec<u8> {
        let earlier = self.usm.complaints[complaint as usize].fetch_add(1, Ordering::Relaxed);
        let counter = Binding {
            oid: complaint.counter(),
            value: Value::Counter32(earlier.wrapping_add(1)),
        };
        let request_id = encode::echo_request_id(&request.unwrap_or_default());
        let pdu = encode::pdu(tag::REPORT, &request_id, &encode::list([&counter]));
        let local = &self.usm.local;
        let heading = Heading {
            level: if keys.is_some() {
                Level::Signed
            } else {
                Level::Open
            },
            reportable: false,
            engine_id: &local.id,
            clock: local.clock(self.now),
            ..self.envelope.heading
        };
        self.usm.sealer.seal(
            heading,
            keys,
            Context {
                engine_id: &local.id,
                name: &[],
            },
            &pdu,
        )
    }

    fn rejection(&self, reason: RejectReason, detail: &str) -> Rejection {
        Rejection::of_user(reason, self.envelope.heading.user, detail)
    }

    fn explain(&self, failure: Failure, user: &User) -> (Complaint, Rejection) {
        match failure {
            Failure::Level => {
                let (sent, configured) = (self.envelope.heading.level, user.level());
                let detail = format!(
                    "sent as {sent}, but configured as {configured}: \
                     make the device agree with `auth` and `privacy`"
                );
                (
                    Complaint::SecurityLevel,
                    self.rejection(RejectReason::SecurityLevel, &detail),
                )
            }
            Failure::Digest => {
                let fits = |auth: &super::Auth| auth.digest_bytes() == self.envelope.digest.len();
                let likely = super::Auth::ALL.iter().filter(|auth| fits(auth));
                let likely: Vec<_> = likely.map(|auth| auth.as_str()).collect();
                let detail = if likely.is_empty() || user.auth().as_ref().is_some_and(fits) {
                    "digest does not match: check `auth` and `auth_password`".into()
                } else {
                    format!(
                        "the digest is as long as that of {}: check `auth`",
                        likely.join(" or ")
                    )
                };
                (
                    Complaint::WrongDigest,
                    self.rejection(RejectReason::WrongDigest, &detail),
                )
            }
            Failure::Decryption => {
                let mut detail = String::from(
                    "the digest is right but decryption failed: check `privacy` and `privacy_password`",
                );
                if let Some(other) = user.other_key_extension() {
                    detail +=
                        &format!("; vendors lengthen AES keys in two ways, so try \"{other}\"");
                }
                let rejection = self.rejection(RejectReason::DecryptionFailed, &detail);
                (Complaint::DecryptionFailed, rejection)
            }
        }
    }
}

/// An inform, or the empty GetRequest that some senders discover with.
fn asks_for_answer(pdu: &Pdu) -> bool {
    pdu.tag == tag::INFORM || (pdu.tag == tag::GET && pdu.list.is_empty())
}

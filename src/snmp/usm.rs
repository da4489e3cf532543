//! Decides on an SNMPv3 message: who sent it, whether it is in time, and what to answer.

use std::{
    net::IpAddr,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU32, Ordering},
    },
};

use super::{
    Access, Auth, Binding, Inform, KeyUse, LocalEngine, Notification, Received, RejectReason,
    Rejection, User, Value,
    access::Account,
    ber::{Padding, tag},
    encode,
    engines::{EngineClock, Engines},
    pdu::Pdu,
    user::{Keys, Level},
    v3::{self, Complaint, Context, Envelope, Heading, Sealer},
};
use crate::model::{Keyword, Tick, Version};

/// How much longer than its inform a reply may be. A few header numbers can grow by a byte or two.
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
        let envelope = match Envelope::read(datagram) {
            Ok(envelope) => envelope,
            Err(rejection) => return rejection.into(),
        };

        let incoming = Incoming {
            usm: self,
            now,
            envelope,
        };
        incoming.run(access, source, scratch)
    }
}

/// A user whose keys open the message.
struct Identified<'a> {
    account: &'a Account,
    keys: Option<Arc<Keys>>,
    /// The scoped PDU, unless it was decrypted into the scratch buffer.
    cleartext: Option<&'a [u8]>,
}

/// The step at which a user's keys failed, in the order of the steps.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum KeyFailure {
    Level,
    Digest,
    Decryption,
}

/// A message whose sender could not be identified.
struct Unidentified {
    /// What a report would tell the sender.
    complaint: Complaint,
    rejection: Rejection,
}

/// One message that is being checked.
struct Incoming<'u, 'a> {
    usm: &'u Usm,
    now: Tick,
    envelope: Envelope<'a>,
}

impl<'a> Incoming<'_, 'a> {
    fn run(&self, access: &'a Access, source: IpAddr, scratch: &'a mut Vec<u8>) -> Received<'a> {
        if self.is_discovery() {
            return self.discovery(access, source);
        }

        let sender = match self.identify(access, source, scratch) {
            Ok(sender) => sender,
            Err(unidentified) => return self.refuse(unidentified),
        };

        let scoped = sender.cleartext.unwrap_or(scratch);
        match v3::read_scoped(scoped, self.envelope.padding()) {
            Some((context, pdu)) if pdu.is_trap() => self.trap(&sender, context, pdu),
            Some((context, pdu)) if asks_for_answer(&pdu) => self.inform(&sender, context, pdu),
            Some((_, pdu)) => Rejection::not_a_notification(pdu.tag).into(),
            None => self
                .rejection(RejectReason::Malformed, "the message holds no PDU")
                .into(),
        }
    }

    /// Tells our engine ID to an address from which some user may send.
    fn discovery(&self, access: &Access, source: IpAddr) -> Received<'a> {
        if !access.has_user_at(source) {
            let detail = "SNMPv3 discovery, but no [[snmp.user]] may send from this address";
            return Rejection::new(RejectReason::UnknownUser, detail).into();
        }

        let reply = self.report(Complaint::UnknownEngineId, self.cleartext_pdu(), None);
        Received::Probe { reply }
    }

    fn refuse(&self, unidentified: Unidentified) -> Received<'a> {
        let Unidentified {
            complaint,
            rejection,
        } = unidentified;

        // Only an inform's sender waits for a report, and informs name our engine.
        let mut reply = None;
        if self.envelope.heading.reportable && self.is_addressed_to_us() {
            reply = Some(self.report(complaint, self.cleartext_pdu(), None));
        }
        Received::Rejected { rejection, reply }
    }

    fn is_addressed_to_us(&self) -> bool {
        self.envelope.heading.engine_id == self.usm.local.id
    }

    /// The PDU, unverified, unless it is encrypted.
    fn cleartext_pdu(&self) -> Option<Pdu<'a>> {
        if self.envelope.heading.level == Level::Encrypted {
            return None;
        }
        let (_, pdu) = v3::read_scoped(self.envelope.unverified_payload(), Padding::None)?;
        Some(pdu)
    }

    /// The first round of RFC 3414, section 4: a request that does not know our engine ID.
    fn is_discovery(&self) -> bool {
        let heading = self.envelope.heading;
        if heading.level != Level::Open || self.is_addressed_to_us() {
            return false;
        }
        let Some(pdu) = self.cleartext_pdu() else {
            return false;
        };

        // An inform with varbinds that names another engine is misaddressed, and is no probe.
        asks_for_answer(&pdu) && (heading.engine_id.is_empty() || pdu.list.is_empty())
    }

    /// The second round: a signed request that does not know our clock.
    fn is_time_sync(&self) -> bool {
        self.is_addressed_to_us() && self.envelope.heading.clock == EngineClock::default()
    }

    /// Whether this is a signed but unencrypted request for the time, from a user with privacy.
    ///
    /// A sender may ask that way. It is answered, but never becomes an event.
    fn asks_time_unencrypted(&self, user: &User) -> bool {
        self.envelope.heading.level == Level::Signed
            && user.level() == Level::Encrypted
            && self.is_time_sync()
            && self
                .cleartext_pdu()
                .is_some_and(|pdu| asks_for_answer(&pdu))
    }

    /// Finds the first account whose keys open the message.
    fn identify(
        &self,
        access: &'a Access,
        source: IpAddr,
        scratch: &mut Vec<u8>,
    ) -> Result<Identified<'a>, Unidentified> {
        let heading = self.envelope.heading;
        let accounts = access
            .accounts(heading.user, source, heading.engine_id)
            .map_err(|rejection| Unidentified {
                complaint: Complaint::UnknownUser,
                rejection,
            })?;

        // Several users can share a name. The failure of the one that got farthest is reported.
        let mut farthest: Option<(KeyFailure, &User)> = None;
        for account in accounts {
            match self.open(account, scratch) {
                Ok(sender) => return Ok(sender),
                Err(failure) if farthest.is_some_and(|(best, _)| best >= failure) => {}
                Err(failure) => farthest = Some((failure, &account.user)),
            }
        }

        let (failure, user) = farthest.expect("there is at least one account");
        Err(self.explain(failure, user))
    }

    fn open(
        &self,
        account: &'a Account,
        scratch: &mut Vec<u8>,
    ) -> Result<Identified<'a>, KeyFailure> {
        let user = &account.user;
        let level = self.envelope.heading.level;
        if level != user.level() && !self.asks_time_unencrypted(user) {
            return Err(KeyFailure::Level);
        }

        if level == Level::Open {
            let cleartext = Some(self.envelope.unverified_payload());
            return Ok(Identified {
                account,
                keys: None,
                cleartext,
            });
        }

        let (keys, payload) = self.authenticate(user).ok_or(KeyFailure::Digest)?;
        if level == Level::Signed {
            return Ok(Identified {
                account,
                keys: Some(keys),
                cleartext: Some(payload),
            });
        }

        let key = keys.privacy.as_ref().ok_or(KeyFailure::Decryption)?;
        let plain = self
            .envelope
            .decrypt(key, payload)
            .ok_or(KeyFailure::Decryption)?;
        scratch.clear();
        scratch.extend_from_slice(&plain);
        Ok(Identified {
            account,
            keys: Some(keys),
            cleartext: None,
        })
    }

    /// If the digest is right, the user's keys for this engine and the payload that is signed.
    fn authenticate(&self, user: &User) -> Option<(Arc<Keys>, &'a [u8])> {
        let engine_id = self.envelope.heading.engine_id;
        let cached = self.usm.engines().keys(engine_id, user.fingerprint);
        if let Some(keys) = cached {
            let payload = self.envelope.verified_payload(&keys.auth)?;
            return Some((keys, payload));
        }

        let auth = user.auth_key(engine_id)?;
        let payload = self.envelope.verified_payload(&auth)?;

        // Only a right digest earns the slow privacy key and a place in the cache.
        let keys = Arc::new(Keys {
            auth,
            privacy: user.privacy_key(engine_id),
        });
        self.usm
            .engines()
            .keep_keys(engine_id, user.fingerprint, Arc::clone(&keys));
        Some((keys, payload))
    }

    fn trap(&self, sender: &Identified<'a>, context: Context<'a>, pdu: Pdu<'a>) -> Received<'a> {
        // An unsigned clock proves nothing, and must not change the engine table.
        let is_timed = self.envelope.heading.level != Level::Open && !sender.account.allow_replay;
        if is_timed && let Err(rejection) = self.check_trap_time() {
            return rejection.into();
        }

        let mut notification = self.notification(sender, context, pdu);
        notification.engine_id = self.envelope.heading.engine_id;
        Received::Notification(notification)
    }

    /// A trap's sender is the authoritative engine, so its own earlier clocks are the measure.
    fn check_trap_time(&self) -> Result<(), Rejection> {
        let Heading {
            engine_id, clock, ..
        } = self.envelope.heading;
        let Err(expected) = self.usm.engines().observe(engine_id, clock, self.now) else {
            return Ok(());
        };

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
        Err(self.rejection(RejectReason::NotInTimeWindow, &detail))
    }

    fn inform(&self, sender: &Identified<'a>, context: Context<'a>, pdu: Pdu<'a>) -> Received<'a> {
        if !self.is_addressed_to_us() {
            return self.misaddressed_inform(pdu);
        }

        let heading = self.envelope.heading;
        let keys = sender.keys.as_deref();
        let in_time = heading.level == Level::Open
            || sender.account.allow_replay
            || self.usm.local.clock(self.now).admits(heading.clock);
        // Only a request for the time gets here below its user's level, and it must stay a probe.
        if !in_time || heading.level < sender.account.user.level() {
            return self.untimely_inform(pdu, keys);
        }

        let reply = self.acknowledgement(&pdu, keys, context);
        if pdu.list.is_empty() {
            return Received::Probe { reply };
        }

        let mut notification = self.notification(sender, context, pdu);
        // An inform's header has our engine. Only its context can name the sender's.
        if context.engine_id != self.usm.local.id {
            notification.engine_id = context.engine_id;
        }
        notification.inform = Some(Inform {
            request_id: pdu.request_id(),
            reply,
        });
        Received::Notification(notification)
    }

    fn misaddressed_inform(&self, pdu: Pdu) -> Received<'a> {
        let detail = format!(
            "the inform is for engine {}, but this is engine {}: \
             set that as the remote engine ID on the device",
            hex::encode(self.envelope.heading.engine_id),
            hex::encode(&self.usm.local.id),
        );
        Received::Rejected {
            rejection: self.rejection(RejectReason::UnknownEngineId, &detail),
            reply: Some(self.report(Complaint::UnknownEngineId, Some(pdu), None)),
        }
    }

    fn untimely_inform(&self, pdu: Pdu, keys: Option<&Keys>) -> Received<'a> {
        // The report is signed, because a sender takes our clock only from a signed message.
        let reply = self.report(Complaint::NotInTimeWindow, Some(pdu), keys);
        if self.is_time_sync() {
            return Received::Probe { reply };
        }

        let theirs = self.envelope.heading.clock;
        let ours = self.usm.local.clock(self.now);
        let detail = format!(
            "the inform has boots {} and time {}, but this engine is at boots {} and time {}: \
             normal once after a restart, as the sender is told and sends again",
            theirs.boots, theirs.time, ours.boots, ours.time,
        );
        Received::Rejected {
            rejection: self.rejection(RejectReason::NotInTimeWindow, &detail),
            reply: Some(reply),
        }
    }

    fn acknowledgement(&self, inform: &Pdu, keys: Option<&Keys>, context: Context) -> Vec<u8> {
        let heading = Heading {
            reportable: false,
            clock: self.usm.local.clock(self.now),
            ..self.envelope.heading
        };
        let limit = self
            .envelope
            .max_size
            .min(self.envelope.size() + HEADER_GROWTH);

        let seal = |pdu: Vec<u8>| self.usm.sealer.seal(heading, keys, context, &pdu);
        encode::acknowledgement(inform, limit, seal)
    }

    fn notification(
        &self,
        sender: &Identified<'a>,
        context: Context<'a>,
        pdu: Pdu<'a>,
    ) -> Notification<'a> {
        let mut notification = Notification::new(Version::V3, pdu, self.envelope.quirks);
        notification.user = Some(&sender.account.user.name);
        notification.context = context.name;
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
        self.usm
            .sealer
            .seal(heading, keys, Context::of(&local.id), &pdu)
    }

    fn rejection(&self, reason: RejectReason, detail: &str) -> Rejection {
        Rejection::of_user(reason, self.envelope.heading.user, detail)
    }

    fn explain(&self, failure: KeyFailure, user: &User) -> Unidentified {
        match failure {
            KeyFailure::Level => Unidentified {
                complaint: Complaint::SecurityLevel,
                rejection: self.wrong_level(user),
            },
            KeyFailure::Digest => Unidentified {
                complaint: Complaint::WrongDigest,
                rejection: self.wrong_digest(user),
            },
            KeyFailure::Decryption => Unidentified {
                complaint: Complaint::DecryptionFailed,
                rejection: self.failed_decryption(user),
            },
        }
    }

    fn wrong_level(&self, user: &User) -> Rejection {
        let sent = self.envelope.heading.level;
        let configured = user.level();
        let detail = format!(
            "sent as {sent}, but configured as {configured}: \
             make the device agree with `auth` and `privacy`"
        );
        self.rejection(RejectReason::SecurityLevel, &detail)
    }

    fn wrong_digest(&self, user: &User) -> Rejection {
        // The digest's length narrows down the algorithm that the device uses.
        let mut likely = Vec::new();
        for auth in Auth::ALL {
            if auth.digest_bytes() == self.envelope.digest.len() {
                likely.push(auth.as_str());
            }
        }

        let ours_fits = user
            .auth()
            .is_some_and(|auth| likely.contains(&auth.as_str()));
        let mut detail = if likely.is_empty() || ours_fits {
            let secret = user.secret_key(KeyUse::Auth);
            format!("digest does not match: check `auth` and `{secret}`")
        } else {
            format!(
                "the digest is as long as that of {}: check `auth`",
                likely.join(" or ")
            )
        };
        if user.has_localised_key() {
            let engine = hex::encode(self.envelope.heading.engine_id);
            detail += &format!("; the key must be localised for engine {engine}");
        }
        self.rejection(RejectReason::WrongDigest, &detail)
    }

    fn failed_decryption(&self, user: &User) -> Rejection {
        let mut detail = format!(
            "the digest is right but decryption failed: check `privacy` and `{}`",
            user.secret_key(KeyUse::Privacy)
        );
        if let Some(other) = user.other_key_extension() {
            detail += &format!("; vendors lengthen AES keys in two ways, so try \"{other}\"");
        }
        self.rejection(RejectReason::DecryptionFailed, &detail)
    }
}

/// An inform, or the empty GetRequest that some senders discover with.
fn asks_for_answer(pdu: &Pdu) -> bool {
    pdu.tag == tag::INFORM || (pdu.tag == tag::GET && pdu.list.is_empty())
}

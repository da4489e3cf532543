//! Finds the parts of a PDU, without reading its varbinds.

use super::{
    ber::{self, Field, Header, Padding, Walker, tag},
    oids,
    quirk::{Quirk, Quirks},
    varbinds::{self, Varbinds},
};

/// A v1 trap has five fields before its varbinds. More than a few extra ones are garbage.
const MAX_FIELDS: usize = 8;

/// The fields that only a v1 trap has, as they were on the wire. A missing one is empty.
#[derive(Clone, Copy, Debug)]
pub struct V1Fields<'a> {
    pub enterprise: &'a [u8],
    pub agent_address: &'a [u8],
    pub generic: &'a [u8],
    pub specific: &'a [u8],
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Pdu<'a> {
    pub tag: u8,
    pub request_id: &'a [u8],
    pub error_status: &'a [u8],
    /// Read only in a response. Zero if it is no position in a list.
    pub error_index: u16,
    pub v1: Option<V1Fields<'a>>,
    pub uptime: Option<u32>,
    /// Every varbind.
    pub list: &'a [u8],
    /// The varbinds before sysUpTime.0, and those after it.
    pub around_uptime: [&'a [u8]; 2],
    pub quirks: Quirks,
}

impl<'a> Pdu<'a> {
    /// Reads the PDU at which `walker` stands. Returns `None` if nothing can be made of it.
    pub fn read(mut walker: Walker<'a>, padding: Padding) -> Option<Self> {
        let tag = walker.enter().filter(|tag| is_pdu(*tag))?;
        let inside = walker.rest;

        // The fields before the varbind list are all primitive.
        let mut fields = [Field::default(); MAX_FIELDS];
        let mut count = 0;
        while count < MAX_FIELDS
            && walker
                .peek()
                .is_some_and(|tag| tag != 0 && tag & tag::CONSTRUCTED == 0)
            && let Some(field) = walker.field()
        {
            fields[count] = field;
            count += 1;
        }
        let fields = &fields[..count];

        let found_list = enter_list(&mut walker, inside);
        let list = delimit_list(&mut walker, padding);
        let mut pdu = Self {
            tag,
            list,
            quirks: walker.quirks,
            ..Self::default()
        };

        // Some agents put one version's fields under the other's tag.
        let v1_shaped = match tag {
            tag::TRAP_V1 => count != 3 || fields.iter().any(|field| field.tag != tag::INTEGER),
            tag::TRAP => fields.first().is_some_and(|field| field.tag == tag::OID),
            _ => false,
        };
        pdu.quirks
            .note_if(v1_shaped != (tag == tag::TRAP_V1), Quirk::WrongTag);
        if v1_shaped {
            pdu.read_v1_fields(fields);
        } else {
            pdu.read_v2_fields(fields);
            pdu.find_uptime();
        }

        // A trap is usable without a list: three fields name a v1 trap, and are all that a v2 trap
        // has. An inform that has lost its list is left unanswered, so that it is sent again.
        (found_list || (count >= 3 && pdu.is_trap())).then_some(pdu)
    }

    pub fn is_trap(&self) -> bool {
        matches!(self.tag, tag::TRAP | tag::TRAP_V1)
    }

    pub fn request_id(&self) -> i64 {
        ber::signed(self.request_id, &mut Quirks::default()).unwrap_or_default()
    }

    fn read_v2_fields(&mut self, fields: &[Field<'a>]) {
        self.quirks.note_if(fields.len() < 3, Quirk::MissingField);
        self.quirks.note_if(fields.len() > 3, Quirk::ExtraField);
        let mistagged = fields.iter().take(3).any(|field| field.tag != tag::INTEGER);
        self.quirks.note_if(mistagged, Quirk::WrongTag);

        self.request_id = fields.first().copied().unwrap_or_default().body;
        self.error_status = fields.get(1).copied().unwrap_or_default().body;
        if self.tag == tag::RESPONSE
            && let Some(field) = fields.get(2)
            && let Some(index) = ber::signed(field.body, &mut Quirks::default())
        {
            self.error_index = index.try_into().unwrap_or(0);
        }
    }

    /// Places each field by its tag, or by its position where the tags do not tell.
    fn read_v1_fields(&mut self, fields: &[Field<'a>]) {
        const TAGS: [u8; 5] = [
            tag::OID,
            tag::IP_ADDRESS,
            tag::INTEGER,
            tag::INTEGER,
            tag::TIME_TICKS,
        ];

        let mut slots: [Option<&[u8]>; 5] = [None; 5];
        let mut reordered = false;
        let mut unplaced = false;
        let mut last = 0;
        for field in fields {
            match (0..TAGS.len()).find(|at| TAGS[*at] == field.tag && slots[*at].is_none()) {
                Some(at) => {
                    slots[at] = Some(field.body);
                    reordered |= at < last;
                    last = at;
                }
                None => unplaced = true,
            }
        }

        // A field left over and a slot left empty suggest a wrong tag, so positions decide.
        if unplaced && slots.contains(&None) {
            self.quirks.note(Quirk::WrongTag);
            slots = std::array::from_fn(|at| fields.get(at).map(|field| field.body));
        } else {
            self.quirks.note_if(reordered, Quirk::WrongOrder);
        }
        self.quirks
            .note_if(fields.len() > TAGS.len(), Quirk::ExtraField);
        self.quirks
            .note_if(slots.contains(&None), Quirk::MissingField);

        let [enterprise, agent_address, generic, specific, time_stamp] =
            slots.map(Option::unwrap_or_default);
        self.v1 = Some(V1Fields {
            enterprise,
            agent_address,
            generic,
            specific,
        });
        self.around_uptime = [&[], self.list];
        self.set_uptime(time_stamp);
    }

    /// Finds sysUpTime.0, which should be the first varbind but may be anywhere.
    fn find_uptime(&mut self) {
        let mut varbinds = Varbinds { rest: self.list };
        let mut before = &self.list[..0];
        while let Some(varbind) = varbinds.next() {
            if let Some(name) = varbind.name
                && oids::is_scalar(name, oids::SYS_UP_TIME_BER)
            {
                self.quirks.merge(varbind.quirks);
                self.quirks
                    .note_if(name != oids::SYS_UP_TIME_BER, Quirk::MissingInstance);
                self.quirks.note_if(!before.is_empty(), Quirk::WrongOrder);
                self.quirks
                    .note_if(varbind.value.tag != tag::TIME_TICKS, Quirk::WrongTag);

                self.around_uptime = [before, varbinds.rest];
                match varbind.value.tag {
                    // Text would read as a meaningless number.
                    tag::OCTET_STRING => self.set_uptime(&[]),
                    _ => self.set_uptime(varbind.value.body),
                }
                return;
            }
            before = &self.list[..self.list.len() - varbinds.rest.len()];
        }

        self.around_uptime = [&[], self.list];
        self.set_uptime(&[]);
    }

    fn set_uptime(&mut self, digits: &[u8]) {
        let ticks = ber::unsigned(digits, &mut self.quirks);
        self.quirks.note_if(ticks.is_none(), Quirk::MissingUptime);
        self.quirks
            .note_if(ticks > Some(u32::MAX.into()), Quirk::OversizedNumber);

        // TimeTicks wrap at 32 bits, so a larger value is wrapped here.
        self.uptime = ticks.map(|ticks| ticks as u32);
    }
}

pub fn is_pdu(tag: u8) -> bool {
    (tag::GET..=tag::REPORT).contains(&tag)
}

/// Moves from the end of a PDU's fields to its first varbind. False if there is no list.
fn enter_list<'a>(walker: &mut Walker<'a>, inside_pdu: &'a [u8]) -> bool {
    if is_list_header(walker.rest) {
        let tag = walker.enter();
        walker
            .quirks
            .note_if(tag != Some(tag::SEQUENCE), Quirk::WrongTag);
        return true;
    }

    // The list has no header, or a field's wrong length has led past it.
    let first = varbinds::resynchronise(inside_pdu);
    let in_step = first.len() == walker.rest.len();
    walker.quirks.note(if in_step {
        Quirk::MissingField
    } else {
        Quirk::UnreadableField
    });
    walker.rest = first;
    !first.is_empty()
}

fn is_list_header(bytes: &[u8]) -> bool {
    let Some(list) = Header::read(bytes) else {
        return false;
    };

    match list.tag {
        // A varbind is a sequence too, and comes first if the list has no header.
        tag::SEQUENCE => !varbinds::starts_varbind(bytes),
        _ => list.is_constructed() && (list.rest.is_empty() || varbinds::starts_varbind(list.rest)),
    }
}

/// The varbinds, without the bytes that follow the message.
fn delimit_list<'a>(walker: &mut Walker<'a>, padding: Padding) -> &'a [u8] {
    let all = walker.rest;
    let slack = match walker.slack {
        Some(0) => return all,
        Some(slack @ 1..) => slack.unsigned_abs(),
        Some(_) => {
            walker.quirks.note(Quirk::WrongLength);
            0
        }
        None => 0,
    };

    // The declared end is believed only where no varbind spans it or follows it.
    let mut varbinds = Varbinds { rest: all };
    while varbinds.rest.len() > slack || varbinds::starts_varbind(varbinds.rest) {
        if varbinds.next().is_none() {
            break;
        }
    }

    let left = varbinds.rest.len();
    walker.quirks.note_if(left < slack, Quirk::WrongLength);
    let trailing = padding == Padding::None && left > 0 && walker.slack.is_some();
    walker.quirks.note_if(trailing, Quirk::TrailingBytes);
    &all[..all.len() - left]
}

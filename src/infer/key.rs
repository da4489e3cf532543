//! Chooses the objects that say which part has failed, and so make an alert's key.
//!
//! With too few, one part's recovery ends another's fault. With too many, a recovery finds no alert.
//! The first is worse, so a doubt is settled for more.

use super::{
    KeyPart, Object,
    clues::Clues,
    gauges::Gauges,
    lexicon::Sense,
    role::{Role, is_row_of_part, is_telling_kind, name_words},
    value::{Scale, Signal, topic},
    words::any_in,
};

/// The keys of a recovery and its faults, or of one notification alone, as they are put together.
struct FamilyKeys<'f> {
    family: &'f [(&'f Clues<'f>, &'f Gauges)],
    keys: Vec<Vec<KeyPart>>,
}

/// For each of `family`, what goes into its key. All of them name the same things in the same order.
pub fn of(family: &[(&Clues, &Gauges)]) -> Vec<Vec<KeyPart>> {
    let mut keys = FamilyKeys {
        family,
        keys: vec![Vec::new(); family.len()],
    };
    if let Some((first, gauges)) = family.first() {
        keys.add_part();
        keys.add_alarm(first, gauges);
        keys.add_topic(first, gauges);
    }
    keys.keys
}

impl<'f> FamilyKeys<'f> {
    /// Which part: the objects that identify it, and its row.
    fn add_part(&mut self) {
        let identities = self.shared(Role::Identity);
        self.add_values(&identities);

        // An index that came as a value is believed, since devices often get the suffix wrong.
        let is_value = |name: &&str| identities.iter().any(|object| object.name == *name);
        if let Some(index) = shared_row(self.family).filter(|index| !index.iter().all(is_value)) {
            self.add(KeyPart::Index, |object| object.index == index);
        }
    }

    /// Which alarm, where one notification carries many: by its kind, or its text, or its number.
    fn add_alarm(&mut self, first: &Clues, gauges: &Gauges) {
        let is_alone = self.family.len() == 1;
        let is_never_ended = is_alone && !gauges.can_clear(&first.source.objects);
        let is_general = self.family.iter().all(|(trap, _)| trap.is_general);
        let is_vague_alarm = is_alone
            && first.name.is_vague()
            && (first.name.has(Sense::Alarm) || gauges.severity.is_some());

        let kinds = if is_general || is_vague_alarm {
            self.shared(Role::Kind)
        } else {
            Vec::new()
        };
        let names_part = !self.is_empty();
        self.add_values(&kinds);
        if names_part && kinds.iter().any(|kind| is_telling_kind(kind)) {
            return;
        }

        // A clear may be worded otherwise, so a whole text is used only where nothing else will do.
        let is_its_own_end = is_alone && gauges.reads_sentence();
        let needs_text =
            is_general || is_its_own_end || (is_never_ended && (is_vague_alarm || self.is_empty()));
        let is_about_state = |message: &&Object| any_in(&name_words(message.name), "status state");
        let message = self
            .shared(Role::Message)
            .into_iter()
            .find(|message| !is_about_state(message));
        if let Some(message) = message.filter(|_| needs_text) {
            return self.add(KeyPart::Gist, |object| object == message);
        }

        if self.is_empty() {
            self.add_values(&self.shared(Role::Text));
        }
        if self.is_empty() {
            self.add_values(&self.shared_sorts());
        }
        if let Some(message) = message.filter(|_| self.is_empty() || is_never_ended) {
            self.add(KeyPart::Identifiers, |object| object == message);
        }
        let is_vague = self.family.iter().all(|(trap, _)| trap.name.is_vague());
        let needs_number = is_general && !kinds.iter().any(|kind| is_telling_kind(kind));
        if needs_number || (is_vague && self.is_empty() && !is_never_ended) {
            let numbers = self.shared(Role::AlarmNumber);
            self.add_values(&numbers[..numbers.len().min(1)]);
        }
    }

    fn add_topic(&mut self, first: &Clues, gauges: &Gauges) {
        if let ([key], [state]) = (&mut self.keys[..], &gauges.states[..])
            && has_many_topics(&first.source.objects[state.object], state.scale)
        {
            key.push(KeyPart::Topic(state.object));
        }
    }

    /// The objects with this role that all of the family carry.
    fn shared(&self, wanted: Role) -> Vec<&'f Object<'f>> {
        let (first, gauges) = self.family[0];
        let is_in_all = |object: &&Object| {
            self.family
                .iter()
                .all(|(other, _)| other.source.objects.contains(object))
        };
        let objects = first.source.objects.iter().enumerate();
        let own = objects.filter(|(at, _)| !gauges.has(*at) && first.roles[*at] == wanted);
        own.map(|(_, object)| object).filter(is_in_all).collect()
    }

    /// Enums such as `healthCategory`, which say what sort of part it is and nothing of its health.
    fn shared_sorts(&self) -> Vec<&'f Object<'f>> {
        let is_sort = |object: &&Object| {
            let is_called_sort = name_words(object.name)
                .last()
                .is_some_and(|last| last.is_in("category type class kind"));
            let has_health = |label: &&str| Scale::Health.read(label) == Some(Signal::Good);
            is_called_sort && !object.labels.is_empty() && !object.labels.iter().any(has_health)
        };
        self.shared(Role::Detail)
            .into_iter()
            .filter(is_sort)
            .collect()
    }

    fn add_values(&mut self, objects: &[&Object]) {
        for wanted in objects {
            self.add(KeyPart::Value, |object| object == *wanted);
        }
    }

    /// Adds to each key the first object of its notification that `is_it`.
    fn add(&mut self, part: fn(usize) -> KeyPart, is_it: impl Fn(&Object) -> bool) {
        for (key, (trap, _)) in self.keys.iter_mut().zip(self.family) {
            key.extend(trap.source.objects.iter().position(&is_it).map(part));
        }
    }

    fn is_empty(&self) -> bool {
        self.keys[0].is_empty()
    }
}

/// The index of a table of parts that each of `family` has a column of.
fn shared_row<'f>(family: &[(&'f Clues, &Gauges)]) -> Option<&'f [&'f str]> {
    let (first, _) = family.first()?;
    let is_in_all = |index: &&[&str]| {
        family.iter().all(|(trap, _)| {
            trap.source
                .objects
                .iter()
                .any(|object| object.index == **index)
        })
    };
    let objects = || first.source.objects.iter().zip(&first.roles);
    // A table that numbers its alarms is a list of them, whatever its index is called.
    let lists_alarms = |index: &[&str]| {
        objects().any(|(object, role)| *role == Role::AlarmNumber && object.index == index)
    };
    let indexes = objects().map(|(object, _)| &object.index[..]);
    // The longest, since a port's row says more than its card's.
    indexes
        .filter(|index| is_row_of_part(index) && !lists_alarms(index))
        .filter(is_in_all)
        .rev()
        .max_by_key(|index| index.len())
}

/// Labels such as `fanOk`, `fanFailed`, `powerOk` and `powerFailed`, where `fanOk` ends only its own.
fn has_many_topics(object: &Object, scale: Scale) -> bool {
    let good = object
        .labels
        .iter()
        .filter(|label| scale.read(label) == Some(Signal::Good));
    let bad_topics: Vec<_> = object
        .labels
        .iter()
        .filter(|label| matches!(scale.read(label), Some(Signal::Bad(_))))
        .map(|label| topic(label))
        .collect();
    let mut topics: Vec<_> = good
        .map(|label| topic(label))
        .filter(|topic| bad_topics.contains(topic))
        .collect();
    topics.sort_unstable();
    topics.dedup();
    topics.len() > 1
}

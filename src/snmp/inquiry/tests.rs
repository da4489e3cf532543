use proptest::prelude::*;

use super::*;
use crate::{
    model::{Oid, Secret},
    snmp::{Binding, Value},
};

const NAME: &str = "1.3.6.1.2.1.1.5.0";
const ABSENT: &str = "1.3.6.1.2.1.1.6.0";
/// Two columns of one table, of which the second is sparse, and the last column in the agent.
const COLUMNS: [&str; 3] = ["1.3.6.1.2.9.1.2", "1.3.6.1.2.9.1.3", "1.3.6.1.4.9.1.1"];
const GEN_ERR: i64 = 5;

fn oid(text: &str) -> Oid {
    text.parse().unwrap()
}

fn bind(oid: Oid, value: Value) -> Binding {
    Binding { oid, value }
}

/// Every object of the agent, in order.
fn objects() -> Vec<Binding> {
    let mut names = vec![oid(NAME)];
    for (column, step) in COLUMNS.into_iter().zip([1, 7, 20]) {
        names.extend((1..=60).step_by(step).map(|row| oid(column).child(&[row])));
    }
    let numbered = names.into_iter().zip(0..);
    numbered
        .map(|(name, number)| bind(name, Value::Integer(number)))
        .collect()
}

fn question() -> Question {
    Question {
        device: [192, 0, 2, 7].into(),
        context: None,
        get: vec![oid(ABSENT), oid(NAME), oid("7.7"), Oid::default()],
        walk: COLUMNS.map(oid).into(),
    }
}

fn answer(bindings: Vec<Binding>) -> Option<Response> {
    Some(Response {
        bindings,
        ..Response::default()
    })
}

fn error(error_status: i64, error_index: usize) -> Option<Response> {
    Some(Response {
        error_status,
        error_index: error_index as i64,
        bindings: Vec::new(),
    })
}

/// A v2c agent's answer, given what follows each name.
fn answer_by(request: &Request, next: impl Fn(&Oid) -> Binding) -> Vec<Binding> {
    let get = |name: &Oid| {
        let found = objects().into_iter().find(|object| object.oid == *name);
        found.unwrap_or(bind(name.clone(), Value::NoSuchObject))
    };

    match request {
        Request::Get(names) => names.iter().map(get).collect(),
        Request::GetNext(names) => names.iter().map(next).collect(),
        Request::GetBulk { after, repetitions } => {
            let mut found: Vec<_> = after.iter().map(&next).collect();
            for at in 0..after.len() * (*repetitions as usize - 1) {
                found.push(next(&found[at].oid));
            }
            found
        }
    }
}

fn next(name: &Oid) -> Binding {
    let found = objects().into_iter().find(|object| object.oid > *name);
    found.unwrap_or(bind(name.clone(), Value::EndOfMibView))
}

fn sound(request: &Request) -> Vec<Binding> {
    answer_by(request, next)
}

fn is_bulk(request: &Request) -> bool {
    matches!(request, Request::GetBulk { .. })
}

/// The reply, with its lists in order, and the requests that it took.
fn run(
    version: fn(Secret) -> Credentials,
    mut agent: impl FnMut(&Request) -> Option<Response>,
) -> (Reply, Vec<Request>) {
    let mut inquiry = Inquiry::new(&question(), &version(Secret::new("public")));
    let mut requests = Vec::new();
    while let Some(request) = inquiry.request() {
        match agent(&request) {
            Some(response) => inquiry.take(response),
            None => inquiry.take_silence("no answer"),
        }
        requests.push(request);
    }

    let mut reply = inquiry.into_reply();
    reply.bindings.sort_by(|one, other| one.oid.cmp(&other.oid));
    reply.walked.sort();
    (reply, requests)
}

fn whole_reply() -> Reply {
    Reply {
        bindings: objects(),
        walked: COLUMNS.map(oid).into(),
        has_answered: true,
        error: None,
    }
}

#[test]
fn a_sound_agent_is_read_in_one_get_and_a_few_bulks() {
    let (reply, requests) = run(Credentials::V2c, |request| answer(sound(request)));
    assert_eq!(reply, whole_reply());
    assert_eq!(requests[0], Request::Get(vec![oid(ABSENT), oid(NAME)]));
    assert_eq!(requests.len(), 5);
}

#[test]
fn v1_drops_what_is_absent_whether_or_not_the_agent_says_which() {
    for index_of in [|at| at + 1, |_| 0, |_| 99] as [fn(usize) -> usize; 3] {
        let (reply, requests) = run(Credentials::V1, |request| {
            let found = sound(request);
            let mut values = found.iter().map(|binding| &binding.value);
            match values.position(|value| !matches!(value, Value::Integer(_))) {
                Some(at) => error(status::NO_SUCH_NAME, index_of(at)),
                None => answer(found),
            }
        });
        assert_eq!(reply, whole_reply());
        assert!(!requests.iter().any(is_bulk));
    }
}

#[test]
fn a_small_agent_is_read_whole_whether_it_says_too_big_or_cuts_its_answers() {
    for room in [1, 3, 11] {
        let (refusing, _) = run(Credentials::V2c, |request| match sound(request) {
            found if found.len() > room => error(status::TOO_BIG, 0),
            found => answer(found),
        });
        assert_eq!(refusing, whole_reply());

        let (cutting, _) = run(Credentials::V2c, |request| {
            answer(sound(request).into_iter().take(room).collect())
        });
        assert_eq!(cutting, whole_reply());
    }
}

#[test]
fn an_agent_with_a_broken_getbulk_is_read_by_getnext() {
    let backwards = answer(vec![bind(oid(NAME), Value::Integer(0))]);
    for at_bulk in [None, error(GEN_ERR, 1), answer(Vec::new()), backwards] {
        let (reply, requests) = run(Credentials::V2c, |request| match request {
            Request::GetBulk { .. } => at_bulk.clone(),
            _ => answer(sound(request)),
        });
        assert_eq!(reply, whole_reply());
        assert_eq!(requests.iter().filter(|it| is_bulk(it)).count(), 1);
    }
}

#[test]
fn rows_out_of_order_are_kept() {
    let mut shuffled = objects();
    shuffled[1..=60].reverse();
    let following = |name: &Oid| match shuffled.iter().position(|object| object.oid == *name) {
        Some(at) if at + 1 < shuffled.len() => shuffled[at + 1].clone(),
        None if *name == oid(COLUMNS[0]) => shuffled[1].clone(),
        _ => next(name),
    };

    let (reply, _) = run(Credentials::V2c, |it| answer(answer_by(it, following)));
    assert_eq!(reply, whole_reply());
}

#[test]
fn a_column_that_loops_or_never_ends_costs_only_itself() {
    let column = oid(COLUMNS[0]);
    for (period, cause) in [(3, "loop"), (u32::MAX, "more than 5000 rows")] {
        let following = |name: &Oid| match name.strip_prefix(&column[..]) {
            Some(row) => {
                let row = row.first().map_or(0, |row| (row + 1) % period);
                bind(column.child(&[row]), Value::Integer(0))
            }
            None => next(name),
        };

        let (reply, _) = run(Credentials::V2c, |it| answer(answer_by(it, following)));
        assert_eq!(reply.walked, [oid(COLUMNS[1]), oid(COLUMNS[2])]);
        let error = reply.error.unwrap();
        assert!(
            error.contains(COLUMNS[0]) && error.contains(cause),
            "{error}"
        );
    }
}

#[test]
fn endless_tables_end_at_the_limit_of_bytes_or_of_requests() {
    for (version, size) in [
        (Credentials::V2c as fn(_) -> _, 1_000),
        (Credentials::V1, 0),
    ] {
        let following = |name: &Oid| {
            let row = name.get(8).map_or(0, |row| row + 1);
            let value = Value::OctetString(vec![0; size]);
            bind(Oid::new(&name[..8]).child(&[row]), value)
        };

        let (reply, requests) = run(version, |it| answer(answer_by(it, following)));
        assert!(reply.error.unwrap().contains("do not end"));
        assert_eq!(reply.walked, []);
        assert!(requests.len() <= MAX_REQUESTS);
        assert!(reply.bindings.len() * size <= MAX_BYTES);
    }
}

#[test]
fn an_object_that_fails_is_named_and_the_rest_is_read() {
    let (reply, _) = run(Credentials::V2c, |request| match request {
        Request::Get(names) if names[0] == oid(ABSENT) => error(GEN_ERR, 1),
        _ => answer(sound(request)),
    });
    assert_eq!(reply.bindings, objects());
    assert!(reply.error.unwrap().contains(ABSENT));
}

#[test]
fn silence_or_a_denial_ends_the_whole_question() {
    for response in [None, error(status::AUTHORIZATION_ERROR, 0)] {
        let (reply, requests) = run(Credentials::V2c, |_| response.clone());
        assert_eq!(requests.len(), 1);
        assert_eq!(reply.has_answered, response.is_some());
        assert!(reply.error.is_some() && reply.walked.is_empty());
    }
}

fn any_response() -> impl Strategy<Value = Option<Response>> {
    let name = (0..3_usize, prop::collection::vec(0..4_u32, 0..3))
        .prop_map(|(column, row)| oid(COLUMNS[column]).child(&row));
    let values = [
        Value::Integer(1),
        Value::NoSuchInstance,
        Value::EndOfMibView,
    ];
    let binding = (name, prop::sample::select(values.to_vec()));
    let bindings = prop::collection::vec(binding.prop_map(|(oid, value)| bind(oid, value)), 0..6);

    let response =
        (-3..4_i64, -1..4_i64, bindings).prop_map(|(status, index, bindings)| Response {
            error_status: status.max(0),
            error_index: index,
            bindings,
        });
    prop::option::weighted(0.95, response)
}

proptest! {
    #[test]
    fn any_agent_is_soon_done_with(responses in prop::collection::vec(any_response(), 1..30)) {
        let mut responses = responses.iter().cycle();
        let (reply, requests) = run(Credentials::V2c, |_| responses.next().unwrap().clone());

        // There are 60 possible rows, and each other request drops or simplifies something.
        prop_assert!(requests.len() < 80);
        prop_assert!(reply.bindings.windows(2).all(|pair| pair[0].oid != pair[1].oid));
        prop_assert!(reply.error.is_some() || reply.walked.len() == COLUMNS.len());
    }
}

#![no_main]

libfuzzer_sys::fuzz_target!(
    init: trapline::fuzz::history::seed(concat!(env!("CARGO_MANIFEST_DIR"), "/corpus/history")),
    |input: &[u8]| trapline::fuzz::history::run(input)
);

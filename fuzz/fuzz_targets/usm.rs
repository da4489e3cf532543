#![no_main]

libfuzzer_sys::fuzz_target!(
    init: trapline::fuzz::usm::seed(concat!(env!("CARGO_MANIFEST_DIR"), "/corpus/usm")),
    |input: &[u8]| trapline::fuzz::usm::run(input)
);

#![no_main]

libfuzzer_sys::fuzz_target!(
    init: trapline::fuzz::decoder::seed(concat!(env!("CARGO_MANIFEST_DIR"), "/corpus/decoder")),
    |input: &[u8]| trapline::fuzz::decoder::run(input)
);

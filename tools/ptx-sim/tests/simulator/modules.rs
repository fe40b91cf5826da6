//! PTX that is refused when it is loaded, and how errors point into it.

use ptx_sim::Status::*;

use crate::harness::*;

#[test]
fn an_unknown_instruction_is_refused_even_where_it_never_runs() {
    for opcode in ["frobnicate.u32", "add.sat.s32", "add.f32", "mul.u32"] {
        let body = format!("ret;\n{opcode} %r0, %r1, %r2; // here");
        assert_faults("", &body, InvalidPtx, &format!("unknown instruction `{opcode}`"));
    }
}

#[test]
fn malformed_instructions_are_refused() {
    for (body, text) in [
        ("add.u32 %r0, %r1; // here", "expected 3 operands, found 2"),
        ("add.u32 %r0 %r1, %r2; // here", "expected `,` or `;`"),
        ("add.u32 %r0, %r4, 1; // here", "%r4 is not a declared register"),
        ("add.u64 %a, %r0, 1; // here", "has 32 bits, but is used with 64"),
        ("bra nowhere; // here", "expected a label"),
        ("call missing; // here", "the module does not define"),
    ] {
        assert_faults("", body, InvalidPtx, text);
    }
}

#[test]
fn a_carry_must_come_from_the_same_kind_of_instruction() {
    assert_faults("", "addc.u32 %r0, 1, 2; // here", InvalidPtx, "before any instruction sets it");
    let mixed = "sub.cc.u32 %r0, 1, 2;\naddc.u32 %r1, 0, 0; // here";
    assert_faults("", mixed, InvalidPtx, "mixes a carry with a borrow");
}

#[test]
fn static_shared_memory_is_limited() {
    let ptx = |size| module("", &format!(".shared .b8 array[{size}];"));
    Gpu::new().load(&ptx(49152)).unwrap();
    assert_fails(Gpu::new().load(&ptx(49153)), InvalidPtx, "kernel probe: 49153 bytes of static");
}

#[test]
fn a_truncated_module_is_an_error() {
    let gpu = Gpu::new();
    let ptx = module(".global .u32 table[2] = {1, 2};", "@!%p st.v2.u32 [%own+8], {%r0, 0x1};");
    gpu.load(&ptx).unwrap();
    for end in 0..ptx.len() {
        let (status, message) = gpu.load(&ptx[..end]).unwrap_err();
        assert!(matches!(status, InvalidPtx | NotFound), "{message}");
    }
}

#[test]
fn a_fault_shows_its_instruction_and_the_calls_that_led_there() {
    let functions = ".func inner() {\n trap; // here\n }\n.func outer() {\n call inner;\n }";
    let body = "setp.eq.u32 %p, %thread, 99;\n@%p call outer;\n@!%first call outer; // taken";
    let ptx = module(functions, body);
    let text = format!(
        "thread [1, 0, 0]: trap, which is how a kernel panics\n    trap; // here\n    \
         in inner, called on line {}\n    in outer, called on line {}",
        line_of(&ptx, "call inner"),
        line_of(&ptx, "// taken"),
    );
    assert_faults(functions, body, LaunchFailed, &text);
}

//! What `inspect`, `verify` and the report show of networks with branches and many layers.

use serde_json::Value;

use crate::harness::{DATA, Desk, PROVE, assert_says};

/// With `blocks` residual blocks of two layers after the first two.
fn residual(blocks: usize) -> Desk {
    let desk = Desk::new();
    let block = |index: usize| {
        format!(
            r#"{{ type = "scale", factor = 0.01, name = "branch{index}" }},
               {{ type = "add", name = "sum{}", inputs = ["sum{index}", "branch{index}"] }},"#,
            index + 1
        )
    };
    let layers = r#"{ type = "relu", name = "sum0" },"#.to_owned()
        + &(0..blocks).map(block).collect::<String>();
    desk.spec("spec.toml", &[(r#"{ type = "relu" },"#, &layers), ("steps = 5", "steps = 1")]);
    desk
}

#[test]
fn costs_by_layer_and_by_purpose_add_up() {
    let desk = residual(1);
    let overview = desk.json(&format!("inspect spec.toml {DATA}"), 0);
    let of = |item: &Value, key: &str| item[key].as_u64().unwrap();
    let sum = |list: &str, key| {
        overview[list].as_array().unwrap().iter().map(|it| of(it, key)).sum::<u64>()
    };
    assert_eq!(sum("purposes", "committed_bits"), of(&overview, "committed_bits"));
    assert!(sum("purposes", "memory_bytes") < of(&overview, "memory_bytes"));
    for key in ["committed_bits", "memory_bytes"] {
        assert!((1..sum("purposes", key)).contains(&sum("layers", key)), "{key}");
    }
    assert_eq!(overview["layers"][3]["inputs"], serde_json::json!([1, 2]));
    let phrases = ["Bits a step", "Memory", "backward", "optimizer", "shared", "sum1 add 1, 2"];
    desk.says(&format!("inspect spec.toml {DATA}"), 0, &phrases);

    desk.write("spec.toml", desk.text("spec.toml").replace("batch_size = 4", "batch_size = 8"));
    let larger = desk.json(&format!("inspect spec.toml {DATA}"), 0);
    let forward = |overview: &Value| of(&overview["purposes"][0], "committed_bits");
    assert!(forward(&larger) > forward(&overview));
}

#[test]
fn the_verdict_on_many_layers_stays_short_and_the_report_draws_them_all() {
    let desk = residual(20);
    desk.run(&format!("{PROVE} --out out"), 0);
    let verdict = desk.run("verify out --report report.html", 0);
    assert_says(&verdict, &["input 3, output 2, by 2 linear, 1 relu, 20 scale, 20 add"]);
    let report = desk.text("report.html");
    let (layers, branches) = (43, 20);
    assert_eq!(report.matches("<circle").count(), 1 + layers);
    let lines = report.split_once("<path d='").unwrap().1.split_once('\'').unwrap().0;
    assert_eq!(lines.matches('M').count(), layers + branches);
}

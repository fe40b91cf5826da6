//! The loss curve, as a table and as a picture.

/// The most points in the picture. Each is the mean of the steps that it stands for.
const POINTS: usize = 500;
/// The edges of the plotting area.
const LEFT: f64 = 70.0;
const RIGHT: f64 = 700.0;
const TOP: f64 = 40.0;
const BOTTOM: f64 = 350.0;

pub(crate) fn csv(losses: &[f64]) -> String {
    let lines = losses.iter().enumerate().map(|(step, loss)| format!("{},{loss}\n", step + 1));
    std::iter::once("step,loss\n".to_owned()).chain(lines).collect()
}

/// The least of 1, 2 and 5 times a power of ten that cuts `span` into at most five parts.
fn tick_spacing(span: f64) -> f64 {
    let power = 10f64.powf((span / 5.0).log10().floor());
    [1.0, 2.0, 5.0]
        .into_iter()
        .map(|digit| digit * power)
        .find(|spacing| span / spacing <= 5.0)
        .unwrap_or(10.0 * power)
}

pub(crate) fn svg(losses: &[f64]) -> String {
    let group = losses.len().div_ceil(POINTS);
    let mean = |(index, losses): (usize, &[f64])| {
        ((index * group + losses.len()) as f64, losses.iter().sum::<f64>() / losses.len() as f64)
    };
    let points: Vec<(f64, f64)> = losses.chunks(group).enumerate().map(mean).collect();
    let (steps, highest) =
        (losses.len() as f64, points.iter().map(|point| point.1).fold(1e-9, f64::max));
    let (step_spacing, loss_spacing) = (tick_spacing(steps).max(1.0), tick_spacing(highest));
    let loss_ticks = (highest / loss_spacing).ceil();
    let x = |step: f64| LEFT + (RIGHT - LEFT) * step / steps;
    let y = |loss: f64| BOTTOM - (BOTTOM - TOP) * loss / (loss_ticks * loss_spacing);

    let mut svg = String::from(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 730 400' font-family='sans-serif' font-size='12' text-anchor='middle'>\n\
         <rect width='730' height='400' fill='white'/>\n\
         <text x='385' y='24' font-size='15'>Training loss</text>\n<text x='385' y='390'>step</text>\n",
    );
    let decimals = (-loss_spacing.log10().floor()).max(0.0) as usize;
    for loss in (0..=loss_ticks as usize).map(|tick| tick as f64 * loss_spacing) {
        svg += &format!("<path d='M{LEFT} {:.1}H{RIGHT}' stroke='#ddd'/>\n", y(loss));
        svg += &format!(
            "<text x='{}' y='{:.1}' text-anchor='end'>{loss:.decimals$}</text>\n",
            LEFT - 8.0,
            y(loss) + 4.0
        );
    }
    for step in (0..=(steps / step_spacing) as usize).map(|tick| tick as f64 * step_spacing) {
        svg += &format!("<text x='{:.1}' y='{}'>{step}</text>\n", x(step), BOTTOM + 18.0);
    }
    let line: Vec<String> =
        points.iter().map(|&(step, loss)| format!("{:.1},{:.1}", x(step), y(loss))).collect();
    svg + &format!(
        "<polyline points='{} {}' fill='none' stroke='#1f5fa8' stroke-width='1.5' stroke-linecap='round'/>\n</svg>\n",
        // Repeating the first point makes a run of one step show as a dot.
        line[0],
        line.join(" ")
    )
}

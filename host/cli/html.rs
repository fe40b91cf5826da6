//! Pieces of HTML, in which text stays text.

use std::fmt::Display;

use crate::output::printable;

pub fn section(heading: &str, html: String) -> String {
    format!("<section>\n<h2>{heading}</h2>\n{html}\n</section>\n")
}

pub fn table(rows: impl IntoIterator<Item = String>) -> String {
    format!("<table>{}</table>", rows.into_iter().collect::<String>())
}

pub fn row(label: &str, html: impl Display) -> String {
    format!("<tr><th>{label}</th><td>{html}</td></tr>\n")
}

pub fn list(items: &[String]) -> String {
    let item = |item: &String| {
        let pieces = item.split('`').enumerate();
        let html =
            pieces.map(|(index, piece)| if index % 2 == 0 { text(piece) } else { code(piece) });
        format!("<li>{}</li>\n", html.collect::<String>())
    };
    format!("<ul>\n{}</ul>", items.iter().map(item).collect::<String>())
}

pub fn code(value: impl Display) -> String {
    format!("<code>{}</code>", text(value))
}

/// Everything that comes from a file or the command line goes through here.
pub fn text(value: impl Display) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    entities.iter().fold(printable(value), |text, (special, entity)| text.replace(*special, entity))
}

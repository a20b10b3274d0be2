//! The page's markup and the way it writes numbers. All text that enters it is escaped here.

use crate::plot::{Figure, Panel, escape, number};

/// The version of the page, in its `generator` line.
const FORMAT: u32 = 1;
/// A longer table scrolls, so that the charts after it stay near.
const UNSCROLLED_ROWS: usize = 16;
const LABEL_CHARACTERS: usize = 28;
const STYLE: &str = "\
body{font:15px/1.5 system-ui,sans-serif;color:#222;background:#fff;max-width:1000px;margin:2em auto;padding:0 1em;overflow-wrap:break-word}
h1{font-size:1.3em}h2{font-size:1.2em;margin-top:2em;border-bottom:1px solid #ddd}
section{border-left:6px solid;padding:.1em 1em;margin:1em 0}section h3{font-size:1.2em;margin:.6em 0}section p{margin:.5em 0}
.good{border-color:#009e73;background:#f0faf6}.bad{border-color:#d55e00;background:#fdf4ee}.unsure{border-color:#999;background:#f5f5f5}
.table{overflow:auto;margin:1em 0}.long{max-height:32em}
table{border-collapse:collapse;font-size:14px;font-variant-numeric:tabular-nums}
th,td{padding:.2em .7em;border-bottom:1px solid #e4e4e4;text-align:right;vertical-align:top;max-width:30em}
th{position:sticky;top:0;background:#f5f5f5;vertical-align:bottom}
th:first-child,td:first-child,.words th:last-child,.words td:last-child{text-align:left}
.failed{background:#fbe3d6;font-weight:600}.failed td:first-child::before{content:'✗ ';color:#b84a00}
small{color:#666}summary{cursor:pointer;font-weight:600;margin:.6em 0}footer{margin-top:3em;color:#666;font-size:13px}";

/// The colour of a verdict.
#[derive(Debug, Clone, Copy)]
pub(super) enum Tone {
    Good,
    Bad,
    Unsure,
}

pub(super) struct Html(String);

impl Html {
    pub(super) fn new(title: &str) -> Self {
        let (title, version) = (escape(title), env!("CARGO_PKG_VERSION"));
        Self(format!(
            "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
             <meta name=\"generator\" content=\"freshair {version}, report format {FORMAT}\">\n\
             <meta name=\"viewport\" content=\"width=device-width,initial-scale=1\">\n\
             <title>{title}</title>\n<style>\n{STYLE}\n</style>\n<h1>{title}</h1>\n"
        ))
    }

    fn element(&mut self, tag: &str, text: &str) {
        self.0 += &format!("<{tag}>{}</{tag}>", escape(text));
    }

    pub(super) fn heading(&mut self, text: &str) {
        self.element("h2", text);
        self.0.push('\n');
    }

    pub(super) fn paragraph(&mut self, text: &str) {
        self.element("p", text);
        self.0.push('\n');
    }

    /// A box with a headline, and paragraphs that each start with a few bold words.
    pub(super) fn verdict(&mut self, tone: Tone, headline: &str, points: &[(&str, String)]) {
        self.0 += &format!("<section class=\"{}\">", ["good", "bad", "unsure"][tone as usize]);
        self.element("h3", headline);
        for (lead, text) in points {
            self.0 += &format!("\n<p><b>{}</b> {}</p>", escape(lead), escape(text));
        }
        self.0 += "</section>\n";
    }

    pub(super) fn folded(&mut self, title: &str, contents: impl FnOnce(&mut Self)) {
        self.0 += "<details>";
        self.element("summary", title);
        contents(self);
        self.0 += "</details>\n";
    }

    pub(super) fn table(&mut self, headings: &[impl AsRef<str>], rows: Vec<Vec<String>>) {
        self.styled_table("", headings, Vec::new(), rows);
    }

    /// A table whose rows say whether they failed. Those that did come first, and are marked.
    pub(super) fn judged_table(
        &mut self,
        headings: &[impl AsRef<str>],
        rows: impl Iterator<Item = (bool, Vec<String>)>,
    ) {
        let (mut failed, mut passed) = (Vec::new(), Vec::new());
        rows.for_each(|(fails, row)| if fails { failed.push(row) } else { passed.push(row) });
        self.styled_table("", headings, failed, passed);
    }

    /// A table whose last column is prose.
    pub(super) fn worded_table(&mut self, headings: &[&str], rows: Vec<Vec<String>>) {
        self.styled_table(" words", headings, Vec::new(), rows);
    }

    fn styled_table(
        &mut self,
        class: &str,
        headings: &[impl AsRef<str>],
        failed: Vec<Vec<String>>,
        rows: Vec<Vec<String>>,
    ) {
        let (mut long, count) = ("", failed.len() + rows.len());
        if count > UNSCROLLED_ROWS {
            self.element("small", &format!("This table has {count} rows, and scrolls."));
            long = " long";
        }
        self.0 += &format!("<div class=\"table{class}{long}\"><table>\n<tr>");
        headings.iter().for_each(|heading| self.element("th", heading.as_ref()));
        self.0 += "</tr>\n";
        for (body, rows) in [("<tbody class=\"failed\">", failed), ("<tbody>", rows)] {
            self.0 += if rows.is_empty() { "" } else { body };
            for row in rows {
                self.0 += "<tr>";
                row.iter().for_each(|cell| self.element("td", cell));
                self.0 += "</tr>\n";
            }
        }
        self.0 += "</table></div>\n";
    }

    pub(super) fn figure(&mut self, columns: usize, panels: Vec<Panel>) {
        let columns = columns.min(panels.len());
        self.0 += &Figure { title: String::new(), columns, panels }.to_svg();
    }

    pub(super) fn finish(self) -> String {
        let version = env!("CARGO_PKG_VERSION");
        format!(
            "{}<footer>Written by freshair {version}. This page takes the log at its word; \
             <code>freshair audit</code> checks it.</footer>\n</html>\n",
            self.0
        )
    }
}

/// A whole number, with commas between its thousands.
pub(super) fn count(value: u64) -> String {
    match value {
        0..1000 => value.to_string(),
        _ => format!("{},{:03}", count(value / 1000), value % 1000),
    }
}

/// `value` of `thing`, which takes an s in the plural.
pub(super) fn counted(value: u64, thing: &str) -> String {
    format!("{} {thing}{}", count(value), if value == 1 { "" } else { "s" })
}

/// A share, which reads 0% or 100% only if it is.
pub(super) fn percent(part: u64, whole: u64) -> String {
    match whole {
        0 => "–".into(),
        _ => share_percent(part as f64 / whole as f64),
    }
}

pub(super) fn share_percent(share: f64) -> String {
    match number(100.0 * share).as_str() {
        "100" if share < 1.0 => "over 99.9%".into(),
        rounded => format!("{rounded}%"),
    }
}

/// `name`, with its middle left out if a chart has no room for it.
pub(super) fn short(name: &str) -> String {
    let characters: Vec<char> = name.chars().collect();
    if characters.len() <= LABEL_CHARACTERS {
        return name.into();
    }
    let kept = LABEL_CHARACTERS / 2 - 1;
    characters[..kept].iter().chain(&['…']).chain(&characters[characters.len() - kept..]).collect()
}

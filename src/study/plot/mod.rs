//! A study's results as an SVG plot: a panel for each power, a line for each series, and a caption.

mod axis;
mod style;

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use axis::Axis;
use style::{GREY, Line};

use super::caption::{self, extent, short};
use super::figure::{Figure, Row};
use super::plan::{LIMIT_SERIES, distinct};
use crate::error::{Error, Result};
use crate::text::{excerpt, printable};

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type DrawResult = std::result::Result<(), DrawingAreaErrorKind<std::io::Error>>;

const FONT: &str = "sans-serif";
/// Lengths in pixels.
const BODY_HEIGHT: u32 = 420;
const MARGIN: u32 = 20;
const LEGEND_ROW: u32 = 22;
const CAPTION_ROW: u32 = 16;
const CAPTION_CHARACTER: f64 = 6.1;
/// A paragraph of the caption is cut off after this many rows.
const PARAGRAPH_ROWS: usize = 5;
/// Points at the horizon would flatten the others if they were more than this many times as high.
const LOG_RATIO: f64 = 8.0;

pub fn svg(figure: &Figure) -> Result<String> {
    let mut svg = String::new();
    draw(figure, &mut svg).map_err(|error| Error::Runtime(format!("cannot draw the plot: {error}")))?;
    // The caption may show only the start of the settings.
    let settings = figure.plan.settings.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    Ok(svg.replacen('>', &format!(">\n<desc>{settings}</desc>"), 1))
}

fn draw(figure: &Figure, svg: &mut String) -> DrawResult {
    let (panels_w, lines) = (figure.plan.panels_w(), style::lines(&figure.plan.points));
    let width = 260 + 400 * panels_w.len() as u32;
    let names: Vec<String> = lines.iter().map(|line| excerpt(line.name)).collect();
    let entry_width = 54 + 7 * names.iter().map(|name| name.chars().count() as u32).max().unwrap_or(0);
    let per_row = ((width - 2 * MARGIN) / entry_width).clamp(1, lines.len() as u32);
    let legend_height = LEGEND_ROW * (lines.len() as u32).div_ceil(per_row) + 6;
    let columns = (f64::from(width - 2 * MARGIN) / CAPTION_CHARACTER) as usize;
    let caption: Vec<String> =
        caption::paragraphs(figure).iter().flat_map(|text| wrap(text, columns)).collect();
    let height = BODY_HEIGHT + legend_height + CAPTION_ROW * caption.len() as u32 + 10;
    let root = SVGBackend::with_string(svg, (width, height)).into_drawing_area();
    root.fill(&WHITE)?;
    let (body, footer) = root.split_vertically(BODY_HEIGHT);
    let title_size = (2 * width / figure.plan.title.chars().count() as u32).clamp(10, 22);
    let body = body.margin(10, 0, 0, 0).titled(&figure.plan.title, (FONT, title_size))?;
    for (area, panel_w) in body.split_evenly((1, panels_w.len())).iter().zip(panels_w) {
        panel(area, figure, panel_w, &lines)?;
    }
    let text = |size: u32| TextStyle::from((FONT, size)).pos(Pos::new(HPos::Left, VPos::Center));
    for ((index, line), name) in (0..).zip(&lines).zip(&names) {
        let x = (width.saturating_sub(per_row * entry_width) / 2 + index % per_row * entry_width) as i32;
        let y = (index / per_row * LEGEND_ROW + 10) as i32;
        let (dash, gap) = line.dashes.unwrap_or((32, 0));
        for start in (0..32).step_by((dash + gap) as usize) {
            let ends = [start, (start + dash as i32).min(32)].map(|offset| (x + offset, y));
            footer.draw(&PathElement::new(ends, line.colour.stroke_width(3)))?;
        }
        footer.draw_text(name, &text(16), (x + 38, y))?;
    }
    for (index, row) in (0..).zip(&caption) {
        let y = legend_height + index * CAPTION_ROW + CAPTION_ROW / 2;
        footer.draw_text(row, &text(14).color(&GREY), (MARGIN as i32, y as i32))?;
    }
    root.present()
}

/// Rows of up to `columns` characters, broken at spaces where there are any.
fn wrap(paragraph: &str, columns: usize) -> Vec<String> {
    let (paragraph, mut rows) = (printable(paragraph), Vec::new());
    let mut rest = paragraph.as_str();
    while let Some((end, _)) = rest.char_indices().nth(columns) {
        if rows.len() + 1 == PARAGRAPH_ROWS {
            rows.push(format!("{}…", &rest[..end]));
            return rows;
        }
        let (row, later) = rest.split_at(rest[..end].rfind(' ').filter(|&at| at > end / 2).unwrap_or(end));
        rows.push(row.into());
        rest = later.trim_start();
    }
    rows.push(rest.into());
    rows
}

/// A point as it is drawn.
struct Mark<'a> {
    row: &'a Row<'a>,
    x: f64,
    y: f64,
    ci95: f64,
}

fn panel(area: &Area, figure: &Figure, panel_w: Option<f64>, lines: &[Line]) -> DrawResult {
    let rows: Vec<&Row> = figure.rows.iter().filter(|row| row.point.panel_w == panel_w).collect();
    let values = distinct(rows.iter().map(|row| &*row.point.x));
    let (x_axis, places) = Axis::horizontal(&values, figure.plan.kind.has_log_x());
    let highest = extent(rows.iter().filter_map(|row| row.at_least.mean)).1;
    let marks = rows.iter().filter_map(|&row| {
        let (x, y) = (places[values.iter().position(|x| *x == row.point.x)?], row.at_least.mean?);
        // A limit without bound stays above those that are only beyond the horizon.
        let y = if row.point.policy == LIMIT_SERIES && row.y.mean.is_none() { highest } else { y };
        Some(Mark { row, x, y, ci95: row.at_least.ci95.unwrap_or(0.0) })
    });
    let mut marks: Vec<Mark> = marks.collect();
    marks.sort_by(|a, b| a.x.total_cmp(&b.x));
    // A long bar runs off the panel, so that the means stay readable.
    let ends =
        marks.iter().flat_map(|mark| [-1.0, 1.0].map(|side| mark.y + side * mark.ci95.min(0.2 * mark.y)));
    let (least, most) = Some(extent(ends)).filter(|(_, most)| *most > 0.0).unwrap_or((0.0, 1.0));
    let is_log = least > 0.0 && most > LOG_RATIO * least && marks.iter().any(|mark| mark.row.unbounded > 0);
    let y_axis = if is_log { Axis::logarithmic(least, most) } else { Axis::linear(least, most) };
    let height = |y: f64| if is_log { y.max(0.0).ln() } else { y }.clamp(y_axis.from, y_axis.to);

    let mut builder = ChartBuilder::on(area);
    builder.margin(10).margin_right(20).x_label_area_size(44).y_label_area_size(64);
    if let Some(power_w) = panel_w {
        builder.caption(format!("{} W", short(power_w)), (FONT, 19));
    }
    let mut chart = builder.build_cartesian_2d(x_axis.clone(), y_axis.clone())?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .light_line_style(TRANSPARENT)
        .bold_line_style(RGBColor(228, 228, 228))
        .x_label_formatter(&|&place| x_axis.label(place))
        .y_label_formatter(&|&place| y_axis.label(place))
        .label_style((FONT, 15))
        .axis_desc_style((FONT, 16))
        .x_desc(&figure.plan.x_label)
        .y_desc(format!("{}{}", figure.plan.kind.y_label(), if is_log { ", logarithmic" } else { "" }))
        .draw()?;
    // Where bars are long, the lines stand a little apart, so that no bar hides another.
    let has_long_bars = marks.iter().any(|mark| mark.ci95 > 0.1 * (most - least));
    let apart = if has_long_bars { (0.04 / lines.len() as f64).min(0.008) } else { 0.0 };
    for (index, &Line { name, colour, dashes }) in lines.iter().enumerate() {
        let shift = (index as f64 - (lines.len() - 1) as f64 / 2.0) * apart * (x_axis.to - x_axis.from);
        let marks = marks.iter().filter(|mark| mark.row.point.series == name);
        let at = |mark: &Mark, rise: f64| (mark.x + shift, height(mark.y + rise));
        let path = marks.clone().map(|mark| at(mark, 0.0));
        match dashes {
            Some((dash, gap)) => {
                chart.draw_series(DashedLineSeries::new(path, dash, gap, colour.stroke_width(2)))?
            }
            None => chart.draw_series(LineSeries::new(path, colour.stroke_width(2)))?,
        };
        for mark in marks {
            let (canvas, middle) = (chart.plotting_area(), at(mark, 0.0));
            canvas.draw(&PathElement::new([at(mark, -mark.ci95), at(mark, mark.ci95)], colour))?;
            if mark.row.unbounded > 0 {
                canvas.draw(&TriangleMarker::new(middle, 7, colour.filled()))?;
            } else {
                canvas.draw(&Circle::new(middle, 3, colour.filled()))?;
            }
            if figure.is_best(mark.row) {
                canvas.draw(&Circle::new(middle, 10, BLACK))?;
            }
        }
    }
    Ok(())
}

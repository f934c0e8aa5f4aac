//! Panels of lines and dots, drawn as SVG.

use std::ops::Range;

use plotters::{coord::Shift, prelude::*};

use super::table::Table;

/// Okabe and Ito's colours, which colour-blind readers can tell apart, after a grey for data.
const COLOURS: [RGBColor; 8] = [
    RGBColor(150, 150, 150),
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(213, 94, 0),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];
const PANEL: (u32, u32) = (520, 420);

/// A picture of one or more panels.
#[derive(Debug, Clone)]
pub struct Figure {
    /// The file's name, without its ending.
    pub name: &'static str,
    pub(super) rows: Vec<Vec<Panel>>,
}

#[derive(Debug, Clone)]
pub(super) struct Panel {
    pub title: String,
    pub axes: [&'static str; 2],
    pub series: Vec<Series>,
}

#[derive(Debug, Clone)]
pub(super) struct Series {
    label: String,
    mark: Mark,
    colour: usize,
    points: Vec<(f64, f64)>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Mark {
    Line,
    Dashes,
    Dots,
}

impl Mark {
    /// A series in the colour of this number. An empty label keeps it out of the legend.
    pub fn series(self, label: &str, colour: usize, points: impl IntoIterator<Item = (f64, f64)>) -> Series {
        Series { label: label.into(), mark: self, colour, points: points.into_iter().collect() }
    }
}

impl Panel {
    /// The chosen rows of a table against `across`, with the paper's figures dashed.
    pub fn of_table(title: &str, axes: [&'static str; 2], table: &Table, across: &[f64], rows: Range<usize>) -> Self {
        let series = table.rows[rows].iter().zip(1..).flat_map(|(row, colour)| {
            let points = |values: &[f64]| across.iter().copied().zip(values.to_vec());
            [
                Mark::Line.series(&row.label, colour, points(&row.values)),
                Mark::Dashes.series("", colour, points(&row.paper)),
            ]
        });
        Self { title: title.into(), axes, series: series.collect() }
    }

    fn draw(&self, area: &DrawingArea<SVGBackend<'_>, Shift>) -> anyhow::Result<()> {
        let points = || self.series.iter().flat_map(|series| &series.points);
        let labels = self.series.iter().filter(|series| !series.label.is_empty()).count();
        // The legend gets room of its own above the data.
        let headroom = 0.08 + 0.09 * labels as f64;
        let mut chart = ChartBuilder::on(area)
            .caption(&self.title, ("sans-serif", 18))
            .margin(14)
            .x_label_area_size(40)
            .y_label_area_size(56)
            .build_cartesian_2d(
                span(points().map(|point| point.0), 0.03),
                span(points().map(|point| point.1), headroom),
            )?;
        (chart.configure_mesh().x_desc(self.axes[0]).y_desc(self.axes[1]).x_labels(8).y_labels(8))
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.08))
            .label_style(("sans-serif", 15))
            .draw()?;
        for Series { label, mark, colour, points } in &self.series {
            let (colour, points) = (COLOURS[colour % COLOURS.len()], points.iter().copied());
            let drawn = match mark {
                Mark::Line => chart.draw_series(LineSeries::new(points, colour.stroke_width(2)))?,
                Mark::Dashes => chart.draw_series(DashedLineSeries::new(points, 5, 4, colour.stroke_width(2)))?,
                Mark::Dots => chart.draw_series(points.map(|point| Circle::new(point, 2, colour.mix(0.7).filled())))?,
            };
            if !label.is_empty() {
                drawn.label(label).legend(move |(x, y)| Rectangle::new([(x, y - 2), (x + 16, y + 2)], colour.filled()));
            }
        }
        let mut legend = chart.configure_series_labels();
        Ok(legend.position(SeriesLabelPosition::UpperLeft).label_font(("sans-serif", 15)).draw()?)
    }
}

/// The range of `values`, with a margin below and this share of it above.
fn span(values: impl Iterator<Item = f64>, above: f64) -> Range<f64> {
    let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
    let width = (high - low).max(1e-9);
    low - 0.03 * width..high + above * width
}

impl Figure {
    /// The picture as an SVG document.
    pub fn to_svg(&self) -> anyhow::Result<String> {
        let (rows, columns) = (self.rows.len(), self.rows.iter().map(Vec::len).fold(1, usize::max));
        let mut svg = String::new();
        let page =
            SVGBackend::with_string(&mut svg, (PANEL.0 * columns as u32, PANEL.1 * rows as u32)).into_drawing_area();
        page.fill(&WHITE)?;
        for (panel, area) in self.rows.iter().flatten().zip(page.split_evenly((rows, columns))) {
            panel.draw(&area)?;
        }
        page.present()?;
        drop(page);
        Ok(svg)
    }
}

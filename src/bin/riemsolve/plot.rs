//! SVG figures: rows of charts, bars and pictures.

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use riemsolve::{Error, ErrorKind, Report, Result, io};
use std::io::Write;
use std::path::Path;

const WIDTH: u32 = 960;
const ROW_HEIGHT: u32 = 340;
const FONT: &str = "sans-serif";
/// Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 5] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
];
const GRID: RGBColor = RGBColor(228, 228, 228);

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

struct Series {
    /// Series of one label share a colour and a legend entry; an empty label has none.
    label: String,
    points: Vec<(f64, f64)>,
    joined: bool,
}

pub struct Chart {
    texts: [String; 3],
    logarithmic: bool,
    falling: bool,
    series: Vec<Series>,
}

pub enum Panel {
    Chart(Chart),
    /// A square of values, row by row from the bottom.
    Picture {
        title: String,
        values: Vec<f64>,
    },
    /// A label, a length, and the text after each bar.
    Bars {
        title: String,
        bars: Vec<(String, f64, String)>,
    },
}

impl Chart {
    pub fn new(title: &str, x: &str, y: &str) -> Self {
        Self {
            texts: [title, x, y].map(String::from),
            logarithmic: false,
            falling: false,
            series: Vec::new(),
        }
    }

    /// Makes the vertical axis logarithmic, for the series that follow.
    pub fn logarithmic(self) -> Self {
        Self { logarithmic: true, ..self }
    }

    /// Puts the legend where curves that fall to the right leave room.
    pub fn falling(self) -> Self {
        Self { falling: true, ..self }
    }

    fn add(mut self, label: &str, points: impl IntoIterator<Item = (f64, f64)>, joined: bool) -> Self {
        let points = points.into_iter().map(|(x, y)| (x, if self.logarithmic { y.log10() } else { y }));
        self.series.push(Series {
            label: label.into(),
            points: points.filter(|point| point.1.is_finite()).collect(),
            joined,
        });
        self
    }

    pub fn line(self, label: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.add(label, points, true)
    }

    pub fn dots(self, label: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.add(label, points, false)
    }

    /// The span of one coordinate, with a margin; never empty.
    fn range(&self, coordinate: fn(&(f64, f64)) -> f64) -> std::ops::Range<f64> {
        let values = || self.series.iter().flat_map(|series| &series.points).map(coordinate);
        let (low, high) =
            (values().reduce(f64::min).unwrap_or(0.0), values().reduce(f64::max).unwrap_or(1.0));
        let margin =
            Some(0.04 * (high - low).max(1e-6 * high.abs())).filter(|&margin| margin > 1e-100).unwrap_or(1.0);
        low - margin..high + margin
    }

    fn draw(&self, area: &Area<'_>) -> Drawn {
        let ([title, x_text, y_text], mut y_range) = (&self.texts, self.range(|point| point.1));
        if self.logarithmic {
            y_range = y_range.start.floor()..y_range.end.ceil();
        }
        // Ticks are placed on values near 1, whatever the units.
        let unit = if self.logarithmic {
            1.0
        } else {
            10f64.powf(y_range.start.abs().max(y_range.end.abs()).log10().floor())
        };
        let mut builder = ChartBuilder::on(area);
        builder.caption(title, (FONT, 19)).margin(12).x_label_area_size(42).y_label_area_size(72);
        let mut chart = builder
            .build_cartesian_2d(self.range(|point| point.0), y_range.start / unit..y_range.end / unit)?;
        let y_label = |y: &f64| match self.logarithmic {
            true if y.fract() == 0.0 => format!("1e{y}"),
            true => String::new(),
            false if (0.01..1e4).contains(&unit) => format!("{}", (y * unit) as f32 + 0.0),
            false => format!("{:e}", (y * unit) as f32 + 0.0),
        };
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(x_text)
            .y_desc(y_text)
            .label_style((FONT, 14))
            .max_light_lines(0)
            .bold_line_style(GRID)
            .x_labels(8)
            .y_labels(9);
        mesh.x_label_formatter(&|x| format!("{}", *x as f32 + 0.0)).y_label_formatter(&y_label).draw()?;
        let mut labels: Vec<&str> = Vec::new();
        for series in &self.series {
            let known = labels.iter().position(|&label| label == series.label);
            let colour = COLOURS[known.unwrap_or(labels.len()) % COLOURS.len()];
            let points = series.points.iter().map(|&(x, y)| (x, y / unit));
            let drawn = if series.joined && series.points.len() > 1 {
                chart.draw_series(LineSeries::new(points, colour.stroke_width(2)))?
            } else {
                chart.draw_series(points.map(|point| Circle::new(point, 3, colour.filled())))?
            };
            if known.is_none() && !series.label.is_empty() {
                drawn
                    .label(&series.label)
                    .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(3)));
            }
            labels.extend(known.is_none().then_some(series.label.as_str()));
        }
        if labels.iter().any(|label| !label.is_empty()) {
            let mut legend = chart.configure_series_labels();
            let corner = if self.falling {
                SeriesLabelPosition::MiddleLeft
            } else if self.logarithmic {
                SeriesLabelPosition::LowerRight
            } else {
                SeriesLabelPosition::UpperLeft
            };
            legend
                .position(corner)
                .label_font((FONT, 15))
                .background_style(WHITE.mix(0.9))
                .border_style(GRID)
                .draw()?;
        }
        Ok(())
    }
}

fn draw_picture(area: &Area<'_>, title: &str, values: &[f64]) -> Drawn {
    let area = area.titled(title, (FONT, 17))?;
    let (side, (width, height)) = (values.len().isqrt().max(1) as i32, area.dim_in_pixel());
    let cell = ((width.min(height) as i32 - 16) / side).max(1);
    let (left, bottom) = ((width as i32 - cell * side) / 2, 6 + cell * side);
    let peak = values.iter().fold(f64::MIN_POSITIVE, |peak, value| peak.max(value.abs()));
    for (at, value) in (0..).zip(values) {
        let (RGBColor(red, green, blue), strength) =
            (COLOURS[usize::from(*value > 0.0)], (value / peak).abs().sqrt());
        let shade = |channel: u8| (255.0 - strength * f64::from(255 - channel)) as u8;
        let (x, y) = (left + cell * (at % side), bottom - cell * (at / side + 1));
        area.draw(&Rectangle::new(
            [(x, y), (x + cell, y + cell)],
            RGBColor(shade(red), shade(green), shade(blue)).filled(),
        ))?;
    }
    area.draw(&Rectangle::new([(left, 6), (left + cell * side, bottom)], BLACK))
}

fn draw_bars(area: &Area<'_>, title: &str, bars: &[(String, f64, String)]) -> Drawn {
    let area = area.titled(title, (FONT, 19))?;
    let (width, height) = area.dim_in_pixel();
    let (start, room) = (0.42 * f64::from(width), 0.4 * f64::from(width));
    let (step, longest) = (
        ((height as i32 - 16) / bars.len().max(1) as i32).min(30),
        bars.iter().fold(f64::MIN_POSITIVE, |longest, bar| longest.max(bar.1)),
    );
    let text = |side| TextStyle::from((FONT, 15)).pos(Pos::new(side, VPos::Center));
    for ((label, length, remark), middle) in bars.iter().zip((1..).map(|at| at * step)) {
        let end = (start + room * length / longest) as i32 + 1;
        area.draw(&Rectangle::new(
            [(start as i32, middle - step / 3), (end, middle + step / 3)],
            COLOURS[0].filled(),
        ))?;
        area.draw_text(label, &text(HPos::Right), (start as i32 - 8, middle))?;
        area.draw_text(remark, &text(HPos::Left), (end + 6, middle))?;
    }
    Ok(())
}

impl Panel {
    fn height(&self) -> u32 {
        match self {
            Self::Chart(_) => ROW_HEIGHT,
            Self::Picture { .. } => WIDTH / 4 + 10,
            Self::Bars { bars, .. } => 60 + 24 * bars.len() as u32,
        }
    }

    fn draw(&self, area: &Area<'_>) -> Drawn {
        match self {
            Self::Chart(chart) => chart.draw(area),
            Self::Picture { title, values } => draw_picture(area, title, values),
            Self::Bars { title, bars } => draw_bars(area, title, bars),
        }
    }
}

/// The residual at each iteration.
pub fn convergence(report: &Report) -> Panel {
    let points = report.history.iter().map(|progress| (progress.iteration as f64, progress.residual));
    Panel::Chart(Chart::new("Convergence", "iteration", "relative residual").logarithmic().line("", points))
}

/// Writes rows of panels to an SVG file, atomically.
pub fn save(path: &Path, rows: &[&[Panel]]) -> Result<()> {
    let height = |row: &[Panel]| row.iter().map(Panel::height).max().unwrap_or(0);
    let mut svg = String::new();
    let mut draw = || -> Drawn {
        let whole = SVGBackend::with_string(&mut svg, (WIDTH, rows.iter().map(|row| height(row)).sum()))
            .into_drawing_area();
        whole.fill(&WHITE)?;
        let mut rest = whole.clone();
        for row in rows.iter().filter(|row| !row.is_empty()) {
            let (area, below) = rest.split_vertically(height(row));
            area.split_evenly((1, row.len()))
                .iter()
                .zip(*row)
                .try_for_each(|(area, panel)| panel.draw(area))?;
            rest = below;
        }
        whole.present()
    };
    let failed = |cause: &dyn std::fmt::Display| {
        Error::new(ErrorKind::Io, format!("{}: cannot be written: {cause}", path.display()))
    };
    draw().map_err(|cause| failed(&cause))?;
    let mut file = io::AtomicFile::create(path)?;
    // Without this, viewers leave hairlines between the cells of a picture.
    file.write_all(svg.replace("<rect ", "<rect shape-rendering=\"crispEdges\" ").as_bytes())
        .map_err(|cause| failed(&cause))?;
    file.commit()
}

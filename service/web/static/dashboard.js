// Draws the charts that the server describes, and keeps the page live by fetching it again.
"use strict";

const REFRESH_MS = 3000;
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
// Plotly reads a few HTML tags in its labels.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function element(tag, className, ...content) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...content);
  return made;
}

function trace(series, panel, x) {
  const common = { name: plain(series.name), yaxis: `y${panel ? panel + 1 : ""}`, marker: { color: colour(series.colour) } };
  if (series.style === "bars") return { ...common, type: "bar", x: x.names, y: series.y, width: 0.6 };
  if (series.style === "points") return { ...common, mode: "lines+markers", x: series.x, y: series.y };
  // Each value spans its quarter-hour, and an area drops to zero around a gap.
  const isArea = series.style === "area";
  const points = series.y.flatMap((y, at) => {
    if (y === null) return isArea ? [] : [[at, null]];
    const edge = (next, place) => (isArea && (series.y[next] ?? null) === null ? [[place, 0]] : []);
    return [...edge(at - 1, at), [at, y, x.labels[at]], [at + 0.999, y, x.labels[at]], ...edge(at + 1, at + 0.999)];
  });
  return {
    ...common,
    mode: "lines",
    x: points.map((point) => point[0]),
    y: points.map((point) => point[1]),
    customdata: points.map((point) => point[2] ?? ""),
    hovertemplate: "%{customdata}: <b>%{y:,.2f}</b>",
    line: {
      color: colour(series.colour),
      width: isArea ? 0 : series.style === "dotted" ? 1.2 : 1.7,
      dash: { dashed: "4px,3px", dotted: "2px,2px" }[series.style],
    },
    fill: isArea ? "tozeroy" : "none",
    fillcolor: `${colour(series.colour)}59`,
  };
}

function timeAxis(x, width) {
  const everyHours = width > 900 ? 3 : width > 500 ? 6 : 12;
  const isTick = (label) => label.endsWith(":00") && Number(label.slice(4, 6)) % everyHours === 0;
  const ticks = [...x.labels.keys()].filter((at) => isTick(x.labels[at]));
  const text = (label) => (label.endsWith("00:00") ? `<b>${label.slice(0, 3)}</b>` : label.slice(4));
  return { range: [0, x.labels.length - 1], tickvals: ticks, ticktext: ticks.map((at) => text(x.labels[at])), unifiedhovertitle: { text: " " } };
}

function layout({ x, panels }, width) {
  const axis = { fixedrange: true, automargin: true, gridcolor: colour("line"), zerolinecolor: "#b7c0cd", tickangle: 0, ticklabelstandoff: 5 };
  const title = (text) => ({ text, font: { size: 12 }, standoff: 8 });
  const result = {
    height: panels.length > 1 ? 50 + 165 * panels.length : 270,
    margin: { l: 0, r: 16, t: 16, b: 0 },
    font: { family: "system-ui, sans-serif", size: 11, color: colour("grey") },
    separators: ". ",
    showlegend: false,
    hovermode: x.labels ? "x unified" : "closest",
    xaxis: { ...axis, title: title(x.title), anchor: `y${panels.length > 1 ? panels.length : ""}` },
  };
  if (x.names) Object.assign(result.xaxis, { type: "category", range: [Math.min(x.names.length - 7, 0) - 0.5, x.names.length - 0.5], nticks: 4 });
  if (x.labels) {
    Object.assign(result.xaxis, timeAxis(x, width));
    result.shapes = [{ type: "line", x0: x.now, x1: x.now, yref: "paper", y0: 0, y1: 1, line: { width: 1, color: colour("ink") } }];
    result.annotations = [{ x: x.now, yref: "paper", y: 1, yanchor: "bottom", text: "now", showarrow: false }];
  }
  panels.forEach((panel, at) => {
    const gap = at < panels.length - 1 ? 0.05 : 0;
    const domain = [1 - (at + 1) / panels.length + gap, 1 - at / panels.length];
    result[`yaxis${at ? at + 1 : ""}`] = { ...axis, domain, title: title(panel.unit), rangemode: "tozero", tickformat: ",~f" };
  });
  return result;
}

function draw(host) {
  const chart = JSON.parse(host.dataset.chart);
  let plot = host.querySelector(".plot");
  if (!chart?.panels.length) {
    if (plot) Plotly.purge(plot);
    return host.replaceChildren(element("p", "empty", host.dataset.empty));
  }
  if (!plot) host.replaceChildren((plot = element("div", "plot")), element("p", "key"));
  const traces = chart.panels.flatMap((panel, at) => panel.series.map((series) => trace(series, at, chart.x)));
  Plotly.react(plot, traces, { ...layout(chart, host.clientWidth), width: host.clientWidth }, { displayModeBar: false });
  const all = chart.panels.flatMap((panel) => panel.series);
  host.querySelector(".key").replaceChildren(
    ...(all.length > 1 ? all : []).map((series) => {
      const swatch = element("i", series.style);
      swatch.style.color = colour(series.colour);
      return element("span", "", swatch, series.name);
    }),
  );
}

async function fetchPage(path) {
  // A path alone would inherit a password in the address, which fetch refuses.
  const reply = await fetch(location.origin + path, { signal: AbortSignal.timeout(120000) });
  if (reply.status >= 500 || reply.status === 401) throw new Error(reply.statusText);
  return new DOMParser().parseFromString(await reply.text(), "text/html");
}

async function refresh() {
  try {
    if (document.hidden) return;
    const fresh = await fetchPage(location.pathname + location.search);
    for (const part of fresh.querySelectorAll("[data-live], [data-chart]")) {
      const shown = document.getElementById(part.id);
      if (!shown) continue;
      if (!part.dataset.chart) {
        if (shown.innerHTML !== part.innerHTML) shown.replaceWith(part);
      } else if (shown.dataset.chart !== part.dataset.chart) {
        shown.dataset.chart = part.dataset.chart;
        draw(shown);
      }
    }
    document.getElementById("stale").hidden = true;
  } catch {
    document.getElementById("stale").hidden = false;
  } finally {
    setTimeout(refresh, REFRESH_MS);
  }
}

async function workOutFlexibility(form) {
  const host = document.getElementById("flexibility");
  host.replaceChildren(element("p", "empty", "Working it out…"));
  try {
    const fresh = await fetchPage(`${form.getAttribute("action")}?${new URLSearchParams(new FormData(form))}`);
    host.replaceChildren(...fresh.body.childNodes);
    host.querySelectorAll("[data-chart]").forEach(draw);
  } catch {
    host.replaceChildren(element("p", "empty", "The service did not answer."));
  }
}

const drawAll = () => document.querySelectorAll("[data-chart]").forEach(draw);
drawAll();
addEventListener("resize", drawAll);
setTimeout(refresh, REFRESH_MS);

const windowForm = document.getElementById("window");
if (windowForm) {
  windowForm.addEventListener("submit", (event) => {
    event.preventDefault();
    workOutFlexibility(windowForm);
  });
  workOutFlexibility(windowForm);
}

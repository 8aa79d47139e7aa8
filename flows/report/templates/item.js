const DAY = 864e5;
const [PLAN, WARN, SOFT, BAR, EVENT] = ["#0b6e6e", "#b4531a", "#566170", "#a9b4c2", "#d9a520"];

// Plotly reads tags in its labels, and a user's name must stay text.
const plain = (text) => text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);

function itemFigures(picture) {
  const edges = picture.edges.map(Date.parse);
  const now = edges.at(-1);
  const end = now + picture.days_ahead * DAY;
  const x = edges.slice(1).map((edge, at) => (edge + edges[at]) / 2);
  const width = (edges[1] - edges[0]) * 0.8;
  const days = Math.round((now - edges[0]) / x.length / DAY);
  const [mean, low, high] = picture.forecast;
  const line = (name, x, y, style) => ({ name, x, y, mode: "lines", line: { width: 2, ...style } });
  const marks = (name, flags, y, marker) => flags.some(Boolean)
    ? [{ name, x: x.filter((_, at) => flags[at]), y: y.filter((_, at) => flags[at]), mode: "markers", marker: { size: 9, ...marker }, cliponaxis: false, hoverinfo: "name" }]
    : [];
  const events = picture.events
    .map(([start, last, name]) => ({ from: Date.parse(start), to: Date.parse(last) + DAY, name }))
    .filter((event) => event.from < end);
  const top = Math.max(high, ...picture.sold) * 1.12 || 1;
  const layout = (title) => ({
    font: { family: "system-ui, sans-serif", size: 12, color: "#1d2733" },
    margin: { l: 52, r: 8, t: 8, b: 26 },
    showlegend: true,
    legend: { orientation: "h", yanchor: "bottom", y: 1.02, x: 0, traceorder: "normal" },
    xaxis: { type: "date", range: [edges[0], end], fixedrange: true, showgrid: false, hoverformat: "%e %b %Y" },
    yaxis: { title: { text: title }, rangemode: "tozero", fixedrange: true, gridcolor: "#e6e9ee", zerolinecolor: BAR },
    shapes: events.map((event) => ({ type: "rect", x0: event.from, x1: event.to, yref: "paper", y0: 0, y1: 1, fillcolor: EVENT, opacity: 0.16, line: { width: 0 }, layer: "below" })),
  });
  const sales = [
    { name: "Sold", type: "bar", x, y: picture.sold, width, marker: { color: BAR } },
    { name: "8 in 10 fall here", x: [now, end, end, now], y: [low, low, high, high], fill: "toself", fillcolor: "rgba(11,110,110,0.16)", mode: "none", hoverinfo: "skip" },
    line("Forecast", [now, end], [mean, mean], { color: PLAN }),
    ...marks("Out of stock", picture.out, picture.sold, { symbol: "x", color: WARN }),
    ...marks("Promotion", events.length ? [] : picture.promo, picture.sold, { symbol: "diamond", color: EVENT }),
  ];
  if (events.length) {
    sales.push({ name: "Event", x: events.map((event) => (event.from + event.to) / 2), y: events.map(() => top), text: events.map((event) => plain(event.name)), hoverinfo: "text", mode: "markers", marker: { symbol: "triangle-down", size: 10, color: EVENT } });
  }
  const known = picture.known.indexOf(1) < 0 ? x.length : picture.known.indexOf(1);
  const steps = (from, to) => [edges.slice(from, to + 1), [...picture.level.slice(from, to), picture.level[to - 1]]];
  const [knownX, knownY] = known < x.length ? steps(known, x.length) : [[], []];
  // What a level that was only assumed would have missed is no news, once real ones are known.
  const short = picture.short.map((units, at) => (at >= known || known === x.length ? units : 0));
  const stock = [
    { ...line("Replayed stock", x, picture.stock, { color: SOFT, width: 1.5 }), fill: "tozeroy", fillcolor: "rgba(169,180,194,0.25)" },
    line("Reorder level", [...knownX, now, end], [...knownY, picture.reorder_level, picture.reorder_level], { color: PLAN, shape: "hv" }),
    ...(known ? [line("Level assumed", ...steps(0, known), { color: PLAN, dash: "dot", shape: "hv" })] : []),
    ...(short.some(Boolean) ? [{ name: "Units short", type: "bar", x, y: short, width: width / 2, marker: { color: WARN } }] : []),
  ];
  return [[sales, layout(`Units a ${days === 1 ? "day" : days === 7 ? "week" : "period"}`)], [stock, layout("Units")]];
}

async function showItem(view, item) {
  const element = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
  const hasPast = item.picture?.edges.length > 0;
  view.querySelector("h2").textContent = item.headline;
  Object.assign(view.querySelector("#item-note"), { textContent: item.note ?? "", hidden: !item.note });
  view.querySelector("dl").replaceChildren(...item.paragraphs.flatMap(([label, text]) => [element("dt", label), element("dd", text)]));
  const events = (item.picture?.events ?? []).slice(-6).map(([start, , name]) => `${name} (${start})`).join(", ");
  view.querySelector("#item-caption").textContent = hasPast
    ? `The stock is a replay of these sales under these levels, not a count.${events ? ` Events: ${events}.` : ""}`
    : item.picture ? "This run keeps no sales to draw." : "";
  const figures = hasPast ? itemFigures(item.picture) : [];
  for (const [at, frame] of [...view.querySelectorAll(".picture")].entries()) {
    frame.hidden = !hasPast;
    if (hasPast) await Plotly.newPlot(frame, ...figures[at], QUIET);
  }
}

async function offerItems(items) {
  const view = document.getElementById("item");
  if (view?.dataset.open) await showItem(view, items[0]);
  document.getElementById("worklist")?.addEventListener("click", (event) => {
    const row = event.target.closest("[data-item]");
    if (!row) return;
    row.querySelector("button").focus();
    view.showModal();
    showItem(view, items[row.dataset.item]);
  });
}

// Stacked bars over time. The legend has the totals, or the bar under the pointer or the arrow keys.

import { fill, h } from "../lib/dom.js";
import { compact, day, timeOfDay } from "../lib/format.js";

const DAY = 86400;

/** `series` lists `{field, label, tone}`. `onOpen(bucket)` follows a click or Enter. */
export function barChart({ title, buckets, seconds, series, format = compact, least = 2, onOpen }) {
  const heightOf = (bucket) => series.reduce((sum, { field }) => sum + (bucket[field] ?? 0), 0);
  const highest = buckets.reduce((most, bucket) => Math.max(most, heightOf(bucket)), 0);
  const top = highest ? roundedUp(highest, least) : 2;
  const legend = h("div.legend", { "aria-live": "polite" });
  const when = h("small");
  let chosen = null;

  const bars = buckets.map((bucket, index) =>
    h(
      "div.bar",
      {
        onpointerenter: () => choose(index),
        onclick: (event) => event.pointerType === "touch" || onOpen(bucket),
      },
      series.map(
        ({ field, tone }) => bucket[field] > 0 && h(`i.${tone}`, { "--share": bucket[field] / top }),
      ),
    ),
  );

  function choose(index) {
    bars[chosen]?.classList.remove("chosen");
    chosen = index;
    bars[chosen]?.classList.add("chosen");
    const counted = index === null ? buckets : [buckets[index]];
    const total = (field) => counted.reduce((sum, bucket) => sum + (bucket[field] ?? 0), 0);
    fill(
      legend,
      series.map(({ field, label, tone }) =>
        h(`span.${tone}`, label, " ", h("strong", format(total(field)))),
      ),
    );
    fill(when, index !== null && `${day(buckets[index].start)}, ${timeOfDay(buckets[index].start)}`);
  }

  function onkeydown(event) {
    const last = buckets.length - 1;
    const from = chosen ?? last + 1;
    const next = { ArrowLeft: from - 1, ArrowRight: from + 1, Home: 0, End: last }[event.key];
    if (event.key === "Enter" && chosen !== null) onOpen(buckets[chosen]);
    if (next === undefined) return;
    event.preventDefault();
    choose(Math.max(0, Math.min(last, next)));
  }

  const tick = ({ start }) =>
    seconds * buckets.length > 2 * DAY ? day(start) : timeOfDay(start, { seconds: false });
  const plot = {
    tabindex: 0,
    role: "group",
    "aria-label": `${title}. The arrow keys read each bar, and Enter opens its events.`,
    onkeydown,
    onpointerleave: (event) => event.pointerType === "touch" || choose(null),
    onblur: () => choose(null),
  };
  choose(null);
  return h(
    "section.card.padded.chart",
    h("header.row.apart", h("h2", title), when),
    legend,
    h(
      "div.chart-grid",
      h(
        "div.y-axis",
        { "aria-hidden": "true" },
        [top, top / 2, 0].map((value) => h("span", format(value))),
      ),
      h("div.plot", plot, bars, !highest && h("small.plot-note", "None in this period")),
      h(
        "div.x-axis",
        { "aria-hidden": "true" },
        [0, 0.5, 1].map((at) => h("span", tick(buckets[Math.floor(at * (buckets.length - 1))]))),
      ),
    ),
  );
}

/** The next round number whose half is round too. */
function roundedUp(value, least) {
  const power = 10 ** Math.floor(Math.log10(value));
  return Math.max(least, power * [1, 2, 4, 6, 8, 10].find((step) => step * power >= value * (1 - 1e-9)));
}

/** `rows` lists `{name, value, href}`, largest first. */
export function ranking(rows, tone, whenEmpty) {
  if (!rows.length) return h("p.padded.muted", whenEmpty);
  const most = Math.max(1, ...rows.map(({ value }) => value));
  return h(
    "ol.ranking",
    rows.map(({ name, value, href }) =>
      h(
        "li",
        h(`a.${tone}`, { href, "--share": value / most }, h("span", name), h("strong", compact(value))),
      ),
    ),
  );
}

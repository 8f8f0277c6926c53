// What the filters on events and on requests share.

import { h } from "../lib/dom.js";
import { fullTime, sentence } from "../lib/format.js";
import { formDialog } from "./dialog.js";
import { field, input, select, timeInput } from "./fields.js";
import { icon } from "./icon.js";

export const TIMES = { start_time: "From", end_time: "Until" };

/** The filters in force, each a link that removes it. `address` gives the link for those that are left. */
export function chips(filters, labels, address) {
  const active = Object.entries(filters);
  if (!active.length) return null;
  const chip = ([name, value]) => {
    const label = Object.hasOwn(labels, name) ? labels[name] : sentence(name);
    return h(
      "a.chip",
      {
        href: address(without(filters, [name])),
        "aria-label": `Remove the filter ${label}`,
      },
      h("span.muted", label),
      h("span", Object.hasOwn(TIMES, name) && isInstant(value) ? fullTime(value) : value),
      icon("close"),
    );
  };
  return h("div.row", active.map(chip), h("a", { href: address({}) }, "Clear all"));
}

/**
 * Asks for the times and for the filters that `labels` names, some of which have `choices`.
 * `onDone` is given the filters that the form left alone, and those chosen in it.
 */
export function moreFilters(filters, labels, choices, onDone) {
  const control = (name) =>
    choices[name] ? select(name, choices[name], filters[name]) : input(name, { value: filters[name] });
  const times = Object.keys(TIMES);
  formDialog({
    title: "More filters",
    about: "Times are in your own zone. Separate several values with commas.",
    fields: h(
      "div.pairs",
      times.map((name) => field(TIMES[name], timeInput(name, isInstant(filters[name]) && filters[name]))),
      Object.entries(labels).map(([name, label]) => field(label, control(name))),
    ),
    verb: "Filter",
    submit: (values) => values,
    onDone: (values) => {
      const shown = [...Object.keys(labels), ...times.filter((name) => isInstant(filters[name]))];
      for (const name of times) if (values[name]) values[name] = new Date(values[name]).toISOString();
      onDone(without(filters, shown), values);
    },
  });
}

export function without(query, names) {
  return Object.fromEntries(Object.entries(query).filter(([name]) => !names.includes(name)));
}

export function isInstant(value) {
  return /^\d{4}-.+T.+Z$/.test(value ?? "") && !Number.isNaN(Date.parse(value));
}

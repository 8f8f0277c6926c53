import { h } from "../lib/dom.js";
import { icon } from "./icon.js";

const MAX_SHOWN = 3;

export function toast(message, tone = "good") {
  const container = document.getElementById("toasts");
  const element = h(`div.toast.${tone}`, icon(tone === "good" ? "check" : "warning"), h("span", message));
  container.append(element);
  if (container.childElementCount > MAX_SHOWN) container.firstElementChild.remove();
  setTimeout(() => element.remove(), tone === "good" ? 4000 : 10_000);
}

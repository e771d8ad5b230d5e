// A panel is a part of the page that loads its own data, and fails by itself.

import { session } from "./api.js";
import { byId, h, render } from "./dom.js";

// panel returns the function that brings the element with this id up to date.
// One load runs at a time, and calls that come meanwhile cause one more.
export function panel(id, load, draw) {
  let loading, stale, last;

  async function catchUp() {
    while (stale) {
      stale = false;
      let fault;
      try {
        last = await load();
      } catch (error) {
        fault = error;
      }
      if (session.aborted) return;
      // When the sidecar is away the page says so once, at its top.
      const notice = fault && !fault.unreachable && h("p.notice.warn", {}, fault.message);
      render(byId(id), h("div", { "data-key": "content" }, last && draw(last)), notice);
    }
    loading = undefined;
  }

  return () => {
    stale = true;
    return (loading ??= catchUp());
  };
}

// shortList returns a function that draws the first rows of a list, and a button for more.
export function shortList(most, what, update) {
  const more = () => {
    most += 50;
    update();
  };
  return (rows, draw) => [
    draw(rows.slice(0, most)),
    rows.length > most && h("nav.row.end", { "aria-label": `More ${what}` },
      h("span.hint", {}, `The newest ${most} of ${rows.length}`),
      h("button", { type: "button", onclick: more }, "Show more")),
  ];
}

// refresh asks for all live panels to be brought up to date.
export const refresh = () => dispatchEvent(new Event("refresh"));

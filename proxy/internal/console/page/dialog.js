// Dialogs and their fields. Live updates never touch them, so what is typed stays.

import { byId, h, newId } from "./dom.js";
import { sentence } from "./words.js";

// ask shows a dialog until run succeeds, and resolves to what run returned, or
// to undefined if the owner backs out. An error is shown in the dialog. Without
// run the dialog only tells.
export function ask({ title, body, action, run, cancel = "Cancel", working = action, danger = false }) {
  const heading = h("h2", { id: newId(), tabindex: -1 }, title);
  const fault = h("p.notice.bad", { role: "alert", hidden: true });
  const submit = run && h(`button.primary.${danger ? "danger" : ""}`, { type: "submit" }, action);
  const leave = h("button", { type: "button", autofocus: danger, onclick: () => running || dialog.close() }, cancel);
  const form = h("form.stack", {}, heading, body, fault, h("div.row.end", {}, leave, submit));
  const dialog = h("dialog.card", { "aria-labelledby": heading.id }, form);
  let running, result;

  async function attempt() {
    fault.hidden = true;
    submit.textContent = working;
    submit.ariaDisabled = leave.ariaDisabled = "true";
    try {
      result = await run();
      dialog.close();
    } catch (error) {
      fault.textContent = sentence(error.message);
      fault.hidden = false;
      fault.scrollIntoView({ block: "nearest" });
      if (!dialog.open) tell([error.message], "bad");
    }
    submit.textContent = action;
    submit.ariaDisabled = leave.ariaDisabled = null;
  }

  form.onsubmit = (event) => {
    event.preventDefault();
    if (run) running ??= attempt().finally(() => (running = undefined));
  };
  // A field that is folded away cannot show what is wrong with it.
  form.addEventListener("invalid", (event) => event.target.closest("details")?.setAttribute("open", ""), true);
  dialog.oncancel = (event) => {
    if (running) event.preventDefault();
  };
  // With nothing to fill in, the focus would go to a button and scroll a long text to its end.
  heading.autofocus = !form.querySelector("[autofocus], input, select");
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = async () => {
      dialog.remove();
      await running; // a second Escape closes any dialog, but the call goes on
      resolve(result);
    };
  });
}

export const isAsking = () => document.querySelector("dialog") !== null;

// tell shows messages until they are dismissed or replaced.
export function tell(messages, tone = "warn") {
  const shown = messages.filter(Boolean);
  const dismiss = h("button", { type: "button", onclick: () => tell([]) }, "Dismiss");
  const notice = h(`div.notice.${tone}`, {}, h("div.stack", {}, shown.map((text) => h("p", {}, sentence(text)))), dismiss);
  byId("told")?.replaceChildren(...(shown.length ? [notice] : []));
}

// reporting turns an action into a click handler that tells of its failure. It ignores the
// second click of a double click, which would land on whatever the first has put there.
export const reporting = (action) => (event) => {
  if (event.detail < 2) action().catch((error) => tell([error.message], "bad"));
};

// button is named for its action alone, and described by the element with the id `about`.
export const button = (name, about, action, kind = "") =>
  h(`button.${kind}`, { type: "button", "aria-describedby": about, onclick: reporting(action) }, name);

export const input = (attributes) => h("input", { type: "text", autocomplete: "off", spellcheck: "false", ...attributes });

export const checkbox = (checked = false) => h("input", { type: "checkbox", checked });

// select offers [value, text] pairs.
export const select = (options, chosen) => h("select", {}, options.map(([value, text]) => h("option", { value, selected: value === chosen }, text)));

// field gives a control its name, and a hint.
export function field(name, control, hint) {
  control.id = newId();
  const label = h("label", { for: control.id }, name);
  const note = hint && h("div.hint", { id: newId() }, hint);
  if (note) control.setAttribute("aria-describedby", note.id);
  return control.type === "checkbox" ? h("div.check", {}, control, label, note) : h("div.field", {}, label, control, note);
}

export const pair = (...fields) => h("div.pair", {}, fields);
